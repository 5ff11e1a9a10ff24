import type { Counters, Host } from "./model.js"

/** systeminformation repeats its last counters for half a second, which would read as a rate of 0. */
const cacheMillis = 600

/** Any system without sysfs, through systeminformation. */
export const portableHost = (): Host => {
  let last: { readonly at: number; readonly counters: ReadonlyArray<Counters> } | undefined
  return {
    counters: async (now) => {
      if (last !== undefined && now() - last.at < cacheMillis) return last.counters
      const stats = await (await import("systeminformation/network-stats")).networkStats("*")
      const at = now()
      const counters = stats.map(({ iface, operstate, rx_bytes, tx_bytes }): Counters => {
        const link = operstate === "up" || operstate === "down" ? operstate : "unknown"
        return { name: iface, identity: undefined, link, received: rx_bytes, sent: tx_bytes, at }
      })
      last = { at, counters }
      return counters
    },
    sensors: async () => {
      const { main, chipset, cores } = await (await import("systeminformation/cpu-temperature")).cpuTemperature()
      const all = { cpu: main, chipset, ...Object.fromEntries(cores.map((celsius, core) => [`core ${core}`, celsius])) }
      // It gives 0 or null for a sensor that it could not read.
      return Object.entries(all).map(([name, celsius]) => ({ identity: name, name, celsius: celsius || undefined }))
    }
  }
}
