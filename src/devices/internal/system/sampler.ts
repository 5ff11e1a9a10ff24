import { existsSync } from "node:fs"
import { availableParallelism, cpus, loadavg } from "node:os"
import { readContainer } from "./container.js"
import type { Counters, NetworkInterface, Sensor, SystemStats } from "./model.js"
import { portableHost } from "./portable.js"
import { readText, sysfsHost, whyNotSysfs } from "./sysfs.js"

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

/** Names each sensor when it is first seen, readable or not, and for good. A second of one name becomes "name 2". */
const makeNamer = (): ((sensor: Sensor) => string) => {
  const names = new Map<string, string>()
  return ({ identity, name }) => {
    if (names.has(identity)) return names.get(identity)!
    const taken = new Set(names.values())
    let unique = name
    for (let copy = 2; taken.has(unique); copy++) unique = `${name} ${copy}`
    names.set(identity, unique)
    return unique
  }
}

/** Gives a function that reads the machine, with rates since its last call. `now` is a monotonic clock. */
export const makeSampler = (givenSysfs: string | undefined, now: () => number): (() => Promise<SystemStats>) => {
  const sysfs = givenSysfs ?? "/sys"
  const host = givenSysfs !== undefined || existsSync("/sys/class/net") ? sysfsHost(sysfs) : portableHost()
  const nameOf = makeNamer()
  let lastCpu: CpuTimes | undefined
  let lastCounters = new Map<string, Counters>()
  return async () => {
    const problem = givenSysfs && whyNotSysfs(givenSysfs)
    if (problem) throw new Error(problem)
    const [cpu, counters, memory, container, sensors] = await Promise.all([
      readCpuTimes(),
      host.counters(now),
      import("systeminformation/mem").then(({ mem }) => mem()),
      readContainer(sysfs),
      host.sensors()
    ])
    const temperatures = sensors.flatMap((sensor) => {
      const name = nameOf(sensor)
      return sensor.celsius === undefined ? [] : [[name, sensor.celsius] as const]
    })
    const [one, five, fifteen] = loadavg() as [number, number, number]
    const stats: SystemStats = {
      cpu: { percent: busyPercent(lastCpu, cpu), cores: cpu.cores },
      ...(process.platform !== "win32" && { load: { one, five, fifteen } }),
      memory: { usedBytes: memory.total - memory.available, totalBytes: memory.total },
      ...(container && { container }),
      network: Object.fromEntries(
        counters.map((one) => [one.name, describeInterface(lastCounters.get(one.name), one)])
      ),
      ...(temperatures.length > 0 && { temperatures: Object.fromEntries(temperatures) })
    }
    lastCpu = cpu
    lastCounters = new Map(counters.map((one) => [one.name, one]))
    return stats
  }
}
