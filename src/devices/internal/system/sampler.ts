import { existsSync } from "node:fs"
import { availableParallelism, cpus, loadavg } from "node:os"
import { join } from "node:path"
import { readContainer } from "./container.js"
import type { Counters, NetworkInterface, SystemStats } from "./model.js"
import { portableHost } from "./portable.js"
import { readText, sysfsHost } from "./sysfs.js"

interface CpuTimes {
  readonly busy: number
  readonly idle: number
  readonly cores: number
}

const sum = (values: ReadonlyArray<number>): number => values.reduce((total, value) => total + value, 0)

// `os.cpus()` drops the time spent waiting for disks, so a machine that only waits would look fully busy.
const readCpuTimes = async (): Promise<CpuTimes> => {
  const [all, ...each] = (await readText("/proc/stat"))?.match(/^cpu.*/gm) ?? []
  if (all !== undefined) {
    const ticks = all.split(/ +/).slice(1, 9).map(Number)
    const idle = sum(ticks.slice(3, 5))
    return { busy: sum(ticks) - idle, idle, cores: each.length }
  }
  const times = cpus().map((cpu) => cpu.times)
  return {
    busy: sum(times.map(({ user, nice, sys, irq }) => user + nice + sys + irq)),
    idle: sum(times.map(({ idle }) => idle)),
    cores: times.length || availableParallelism()
  }
}

const busyPercent = (before: CpuTimes | undefined, after: CpuTimes): number | null => {
  if (before === undefined || before.cores !== after.cores) return null
  const [busy, idle] = [after.busy - before.busy, after.idle - before.idle]
  return busy < 0 || idle < 0 || busy + idle === 0 ? null : Math.round((1000 * busy) / (busy + idle)) / 10
}

const describeInterface = (before: Counters | undefined, after: Counters): NetworkInterface => {
  const rate = (counter: "received" | "sent"): number | null => {
    const [from, to] = [before?.[counter], after[counter]]
    if (before === undefined || before.identity !== after.identity || after.at <= before.at) return null
    return from === undefined || to === undefined || to < from
      ? null
      : Math.round((1000 * (to - from)) / (after.at - before.at))
  }
  return { link: after.link, receivedBytesPerSecond: rate("received"), sentBytesPerSecond: rate("sent") }
}

/** Two drives of one make have sensors of one name: the second becomes "name 2". */
const byUniqueName = (sensors: ReadonlyArray<readonly [string, number]>): Record<string, number> => {
  const named = new Map<string, number>()
  for (const [name, celsius] of sensors) {
    let unique = name
    for (let copy = 2; named.has(unique); copy++) unique = `${name} ${copy}`
    named.set(unique, celsius)
  }
  return Object.fromEntries(named)
}

/** Gives a function that reads the machine, with rates since its last call. `now` is a monotonic clock. */
export const makeSampler = (sysfs: string, now: () => number): (() => Promise<SystemStats>) => {
  const host = existsSync(join(sysfs, "class/net")) ? sysfsHost(sysfs) : portableHost()
  let lastCpu: CpuTimes | undefined
  let lastCounters = new Map<string, Counters>()
  return async () => {
    const [cpu, counters, memory, container, sensors] = await Promise.all([
      readCpuTimes(),
      host.counters(now),
      import("systeminformation/mem").then(({ mem }) => mem()),
      readContainer(sysfs),
      host.temperatures()
    ])
    const [one, five, fifteen] = loadavg() as [number, number, number]
    const stats: SystemStats = {
      cpu: { percent: busyPercent(lastCpu, cpu), cores: cpu.cores },
      ...(process.platform !== "win32" && { load: { one, five, fifteen } }),
      memory: { usedBytes: memory.total - memory.available, totalBytes: memory.total },
      ...(container && { container }),
      network: Object.fromEntries(
        counters.map((one) => [one.name, describeInterface(lastCounters.get(one.name), one)])
      ),
      ...(sensors.length > 0 && { temperatures: byUniqueName(sensors) })
    }
    lastCpu = cpu
    lastCounters = new Map(counters.map((one) => [one.name, one]))
    return stats
  }
}
