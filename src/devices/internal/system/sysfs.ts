// systeminformation serves network counters from a cache shared by the whole process, reports a sensor that it cannot
// read as 0, and starts programs for both on every call. Linux keeps each of these values in a file of its own.
import { readdir, readFile } from "node:fs/promises"
import { join } from "node:path"
import type { Counters, Host } from "./model.js"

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
const readTemperatures = async (root: string): Promise<Array<[string, number]>> => {
  const found: Array<[string, number]> = []
  const add = (name: string, millidegrees: number | undefined): void => {
    if (millidegrees !== undefined && millidegrees > absoluteZero) found.push([name, millidegrees / 1000])
  }
  const chips = new Set<string>()
  for (const entry of await list(join(root, "class/hwmon"))) {
    const folder = join(root, "class/hwmon", entry)
    const chip = (await readText(folder, "name")) ?? entry
    chips.add(chip)
    for (const file of (await list(folder)).filter((name) => /^temp\d+_input$/.test(name))) {
      const sensor = file.replace("_input", "")
      if ((await readText(folder, `${sensor}_fault`)) === "1") continue
      add(`${chip} ${(await readText(folder, `${sensor}_label`)) ?? sensor}`, await readNumber(folder, file))
    }
  }
  for (const zone of (await list(join(root, "class/thermal"))).filter((name) => name.startsWith("thermal_zone"))) {
    const type = (await readText(root, "class/thermal", zone, "type")) ?? zone
    if (!chips.has(type.replaceAll("-", "_"))) add(type, await readNumber(root, "class/thermal", zone, "temp"))
  }
  return found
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
  temperatures: () => readTemperatures(root)
})
