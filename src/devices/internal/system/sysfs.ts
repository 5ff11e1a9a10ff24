// systeminformation serves network counters from a cache shared by the whole process, reports a sensor that it cannot
// read as 0, and starts programs for both on every call. Linux keeps each of these values in a file of its own.
import { existsSync, opendirSync } from "node:fs"
import { readdir, readFile, realpath } from "node:fs/promises"
import { join } from "node:path"
import type { Counters, Host, Sensor } from "./model.js"

/** A kernel file's text. Devices come and go, and a sleeping one refuses reads, so a failure means "absent". */
export const readText = (...path: Array<string>): Promise<string | undefined> =>
  readFile(join(...path), "utf8").then(
    (text) => text.trim(),
    () => undefined
  )

export const readNumber = async (...path: Array<string>): Promise<number | undefined> => {
  const text = await readText(...path)
  return text !== undefined && /^-?\d+$/.test(text) ? Number(text) : undefined
}

const list = (folder: string): Promise<Array<string>> =>
  readdir(folder).then(
    (names) => names.sort((left, right) => left.localeCompare(right, "en", { numeric: true })),
    () => []
  )

const readInterface = async (folder: string, name: string, now: () => number): Promise<Counters | undefined> => {
  const [received, sent, identity, state, carrier] = await Promise.all([
    readNumber(folder, name, "statistics/rx_bytes"),
    readNumber(folder, name, "statistics/tx_bytes"),
    readText(folder, name, "ifindex"),
    readText(folder, name, "operstate"),
    readText(folder, name, "carrier")
  ])
  if (state === undefined) return undefined
  // Loopback and tunnels never leave the state "unknown"; their carrier tells.
  const link = state === "up" ? "up" : state !== "unknown" ? "down" : carrier === "1" ? "up" : "unknown"
  return { name, identity, link, received, sent, at: now() }
}

const absoluteZero = -273_150

/** Every hardware monitor's sensors, and the thermal zones that are not among them. */
const readSensors = async (root: string): Promise<Array<Sensor>> => {
  const found = new Map<string, Sensor>()
  const add = (identity: string, name: string, millidegrees: number = absoluteZero): void => {
    // One device can have several monitors.
    while (found.has(identity)) identity += "+"
    found.set(identity, { identity, name, celsius: millidegrees > absoluteZero ? millidegrees / 1000 : undefined })
  }
  const chips = new Set<string>()
  for (const entry of await list(join(root, "class/hwmon"))) {
    const folder = join(root, "class/hwmon", entry)
    const chip = (await readText(folder, "name")) ?? entry
    // A monitor's number goes to the next device that is plugged in, but the device's path is its own.
    const device = await realpath(join(folder, "device")).catch(() => entry)
    chips.add(chip)
    for (const sensor of new Set((await list(folder)).flatMap((file) => /^temp\d+(?=_)/.exec(file) ?? []))) {
      const label = (await readText(folder, `${sensor}_label`)) ?? sensor
      const isFaulty = (await readText(folder, `${sensor}_fault`)) === "1"
      const value = isFaulty ? undefined : await readNumber(folder, `${sensor}_input`)
      add(`${device} ${chip} ${sensor}`, `${chip} ${label}`, value)
    }
  }
  for (const zone of (await list(join(root, "class/thermal"))).filter((name) => name.startsWith("thermal_zone"))) {
    const type = (await readText(root, "class/thermal", zone, "type")) ?? zone
    if (chips.has(type.replaceAll("-", "_"))) continue
    add(`${zone} ${type}`, type, await readNumber(root, "class/thermal", zone, "temp"))
  }
  return [...found.values()]
}

/** Why `root` cannot be read as a sysfs, if it cannot. */
export const whyNotSysfs = (root: string): string | undefined => {
  const parts = ["class/net", "class/hwmon", "class/thermal", "fs/cgroup"]
  const codes = parts.map((part) => {
    try {
      return void opendirSync(join(root, part)).closeSync()
    } catch (error) {
      return (error as NodeJS.ErrnoException).code
    }
  })
  const refused = codes.findIndex((code) => code !== undefined && code !== "ENOENT" && code !== "ENOTDIR")
  if (refused >= 0) return `${join(root, parts[refused]!)} cannot be read (${codes[refused]})`
  if (codes.includes(undefined)) return undefined
  return existsSync(root)
    ? `${root} has none of ${parts.join(", ")}; name the folder where sysfs is mounted`
    : `there is no folder ${root}`
}

/** A Linux host whose sysfs is mounted at `root`. */
export const sysfsHost = (root: string): Host => ({
  counters: async (now) => {
    const folder = join(root, "class/net")
    const all: Array<Counters> = []
    // One at a time: a host of containers has thousands, and each takes five descriptors.
    for (const name of await list(folder)) {
      const counters = await readInterface(folder, name, now)
      if (counters !== undefined) all.push(counters)
    }
    return all
  },
  sensors: () => readSensors(root)
})
