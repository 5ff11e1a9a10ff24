import { describe, expect, it } from "@effect/vitest"
import { Chunk, Effect, Stream, TestClock } from "effect"
import fs, { mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { syncBuiltinESMExports } from "node:module"
import { connect } from "node:net"
import { dirname, join } from "node:path"
import { ClockReader, system, SystemReader } from "taskwright/devices"
import * as Monitor from "taskwright/Monitor"
import { onTestFinished, vi } from "vitest"
import { turn } from "../support/effects.js"
import { scratch } from "../support/process.js"
import { readAll, refusal, tcpServer, watch } from "./support.js"

const link = (name, received, fields = {}) =>
  Object.fromEntries(
    Object.entries({
      operstate: "up",
      ifindex: 2,
      "statistics/rx_bytes": received,
      "statistics/tx_bytes": 0,
      ...fields
    }).map(([file, value]) => [`class/net/${name}/${file}`, `${value}\n`])
  )

const first = async (files) =>
  (await readAll(system, { sysfs: scratch({ ...link("eth0", 0), ...files }) }, { count: 1 })).values[0]

describe.runIf(process.platform === "linux")("system", () => {
  const proc = (file) => readFileSync(`/proc/${file}`, "utf8")
  const meminfo = (field) => 1024 * Number(new RegExp(`^${field}: +(\\d+)`, "m").exec(proc("meminfo"))[1])

  it("agrees with /proc on memory, load, cores and interfaces", { retry: 3 }, async () => {
    const sample = () => ({
      used: meminfo("MemTotal") - meminfo("MemAvailable"),
      load: proc("loadavg").split(" ").map(Number)
    })
    const live = Effect.provide(Stream.runHead(Monitor.stream(SystemReader, undefined)), SystemReader.layer)
    const [before, { value: stats }, after] = [sample(), (await Effect.runPromise(live)).value, sample()]
    expect(stats.memory.totalBytes).toBe(meminfo("MemTotal"))
    const slack = 32 * 2 ** 20
    expect(stats.memory.usedBytes).toBeGreaterThan(Math.min(before.used, after.used) - slack)
    expect(stats.memory.usedBytes).toBeLessThan(Math.max(before.used, after.used) + slack)
    expect([before.load.slice(0, 3), after.load.slice(0, 3)]).toContainEqual(Object.values(stats.load))
    expect(stats.cpu).toEqual({ percent: null, cores: proc("stat").match(/^cpu\d/gm).length })
    expect(Object.keys(stats.network).sort()).toEqual(
      proc("net/dev")
        .match(/\S+(?=:)/g)
        .sort()
    )
    expect(stats.network.lo).toEqual({ link: "up", receivedBytesPerSecond: null, sentBytesPerSecond: null })
  })

  it.scoped("agrees with /proc on CPU time and traffic", () =>
    Effect.gen(function* () {
      const counters = () => {
        const ticks = proc("stat").split(/\s+/).slice(1, 9).map(Number)
        const idle = ticks[3] + ticks[4]
        return {
          idle,
          busy: ticks.reduce((a, b) => a + b) - idle,
          bytes: Number(/lo: *(\d+)/.exec(proc("net/dev"))[1])
        }
      }
      const { source } = yield* Effect.promise(() => tcpServer((socket) => socket.end(Buffer.alloc(2_000_000))))
      const pull = yield* Stream.toPull(Monitor.stream(system, undefined))
      const [a, , b] = [counters(), yield* pull, counters()]
      yield* Effect.async(
        (done) =>
          void connect(new URL(source).port, "127.0.0.1")
            .resume()
            .on("close", () => done(Effect.void))
      )
      yield* Effect.async((done) => void setTimeout(() => done(Effect.void), 500))
      const [c, , readings, d] = [counters(), yield* TestClock.adjust(1000), yield* pull, counters()]
      const { cpu, network } = Chunk.unsafeHead(readings).value
      // The two readings were taken between a and b, and between c and d, one second apart by the test's clock.
      expect(network.lo.receivedBytesPerSecond).toBeGreaterThanOrEqual(Math.max(2_000_000, c.bytes - b.bytes))
      expect(network.lo.receivedBytesPerSecond).toBeLessThanOrEqual(d.bytes - a.bytes)
      const percent = (busy, idle) => (100 * busy) / (busy + idle)
      expect(cpu.percent).toBeGreaterThan(percent(c.busy - b.busy, d.idle - a.idle) - 0.1)
      expect(cpu.percent).toBeLessThan(percent(d.busy - a.busy, c.idle - b.idle) + 0.1)
    })
  )

  it.scoped("gives null for a first rate, a reset counter and a new interface of the same name", () =>
    Effect.gen(function* () {
      const sysfs = scratch({ ...link("eth0", 500), "class/net/bonding_masters": "" })
      const pull = yield* Stream.toPull(Monitor.stream(system, { sysfs }, { interval: 2000 }))
      const network = Effect.map(pull, (readings) => Chunk.unsafeHead(readings).value.network)
      const after = (files) => {
        for (const [path, text] of Object.entries(files)) {
          mkdirSync(dirname(join(sysfs, path)), { recursive: true })
          writeFileSync(join(sysfs, path), text)
        }
        return Effect.zipRight(TestClock.adjust(2000), network)
      }
      const rates = (received, sent, state = "up") => ({
        link: state,
        receivedBytesPerSecond: received,
        sentBytesPerSecond: sent
      })
      expect(yield* network).toEqual({ eth0: rates(null, null) })
      expect(yield* after(link("eth0", 2500))).toEqual({ eth0: rates(1000, 0) })
      expect(yield* after(link("eth0", 100, { operstate: "lowerlayerdown" }))).toEqual({ eth0: rates(null, 0, "down") })
      expect(yield* after(link("eth0", 300))).toEqual({ eth0: rates(100, 0) })
      expect(yield* after(link("eth0", 9000, { ifindex: 7 }))).toEqual({ eth0: rates(null, null) })
      rmSync(join(sysfs, "class/net/eth0"), { recursive: true })
      expect(yield* after(link("tun0", 1, { operstate: "unknown" }))).toEqual({ tun0: rates(null, null, "unknown") })
    })
  )

  it("has the sensors that can be read, 0 °C included, and no others", async () => {
    expect(await first({})).not.toHaveProperty("temperatures")
    const { temperatures } = await first({
      "class/hwmon/hwmon0/name": "coretemp\n",
      "class/hwmon/hwmon0/temp1_label": "Core 0\n",
      "class/hwmon/hwmon0/temp1_input": "47500\n",
      "class/hwmon/hwmon0/temp2_input": "",
      "class/hwmon/hwmon0/temp3_input": "0\n",
      "class/hwmon/hwmon0/temp3_fault": "1\n",
      "class/thermal/thermal_zone0/type": "outside\n",
      "class/thermal/thermal_zone0/temp": "0\n",
      "class/thermal/thermal_zone1/type": "outside\n",
      "class/thermal/thermal_zone1/temp": "-5000\n",
      "class/thermal/thermal_zone2/type": "unplugged\n"
    })
    expect(temperatures).toEqual({ "coretemp Core 0": 47.5, outside: 0, "outside 2": -5 })
  })

  it("shows the limits of version 2 control groups beside the host's", async (context) => {
    if (!/^0::/m.test(proc("self/cgroup"))) context.skip()
    const limits = { "fs/cgroup/memory.max": "max\n", "fs/cgroup/cpu.max": "max 100000\n" }
    expect(await first(limits)).not.toHaveProperty("container")
    const stats = await first({
      "fs/cgroup/memory.max": "1000000\n",
      "fs/cgroup/memory.current": "900000\n",
      "fs/cgroup/memory.stat": "anon 1\ninactive_file 300000\nactive_file 200000\n",
      "fs/cgroup/cpu.max": "150000 100000\n"
    })
    expect(stats.container).toEqual({ cpuLimit: 1.5, memoryLimitBytes: 1_000_000, memoryUsedBytes: 400_000 })
    expect(stats.memory.totalBytes).toBe(meminfo("MemTotal"))
  })

  it("shows the limits of version 1 control groups", async (context) => {
    if (!/^\d+:memory:/m.test(proc("self/cgroup"))) context.skip()
    const cpu = (quota) => ({ "fs/cgroup/cpu/cpu.cfs_quota_us": quota, "fs/cgroup/cpu/cpu.cfs_period_us": "100000" })
    const memory = (limit) => ({ "fs/cgroup/memory/memory.limit_in_bytes": limit })
    expect(await first({ ...cpu("-1"), ...memory("9223372036854771712") })).not.toHaveProperty("container")
    expect((await first({ ...cpu("50000"), ...memory("4096") })).container).toEqual({
      cpuLimit: 0.5,
      memoryLimitBytes: 4096
    })
  })

  it("finds the interfaces without sysfs, as on other systems", async () => {
    const { existsSync } = fs
    const hidden = vi
      .spyOn(fs, "existsSync")
      .mockImplementation((path) => path !== "/sys/class/net" && existsSync(path))
    syncBuiltinESMExports()
    onTestFinished(() => (hidden.mockRestore(), syncBuiltinESMExports()))
    const { values, received } = await watch(system, undefined, { interval: 700 })
    expect(hidden).toHaveBeenCalledWith("/sys/class/net")
    await received(3)
    expect(values[0].network.lo.receivedBytesPerSecond).toBeNull()
    expect(values.some(({ network }) => typeof network.lo.receivedBytesPerSecond === "number")).toBe(true)
  })

  it("reads the sysfs that it is given, or refuses it", async () => {
    const sysfs = scratch({ "class/thermal/thermal_zone0/type": "case", "class/thermal/thermal_zone0/temp": "31000" })
    const [{ network, temperatures }] = (await readAll(system, { sysfs }, { count: 1 })).values
    expect([network, temperatures]).toEqual([{}, { case: 31 }])
    const why = async (path) => (await refusal(system, { sysfs: join(sysfs, path) })).message
    expect(await why("absent")).toContain("there is no folder")
    expect(await why("class")).toContain("has none of class/net")
    expect(await why("class/thermal/thermal_zone0/temp")).toContain("has none of class/net")

    const { received, failure } = await watch(system, { sysfs }, { interval: 10 })
    await received(1)
    rmSync(sysfs, { recursive: true })
    expect((await failure()).errors[0].message).toContain(sysfs)
  })

  it.scoped("keeps each sensor's name while others fail, go and come", () =>
    Effect.gen(function* () {
      const sysfs = scratch()
      const monitorFolder = (number) => join(sysfs, `class/hwmon/hwmon${number}`)
      const plug = (number, drive, millidegrees) => {
        for (const folder of [monitorFolder(number), join(sysfs, drive)]) mkdirSync(folder, { recursive: true })
        symlinkSync(join(sysfs, drive), join(monitorFolder(number), "device"))
        writeFileSync(join(monitorFolder(number), "name"), "ssd")
        writeFileSync(join(monitorFolder(number), "temp1_input"), millidegrees)
      }
      plug(0, "left", "")
      plug(1, "right", "52000")
      const pull = yield* Stream.toPull(Monitor.stream(system, { sysfs }))
      const now = Effect.map(pull, (readings) => Chunk.unsafeHead(readings).value.temperatures)
      const next = Effect.zipRight(TestClock.adjust(1000), now)
      expect(yield* now).toEqual({ "ssd temp1 2": 52 })
      rmSync(monitorFolder(0), { recursive: true })
      expect(yield* next).toEqual({ "ssd temp1 2": 52 })
      plug(0, "spare", "20000")
      plug(2, "left", "41000")
      renameSync(monitorFolder(1), monitorFolder(3))
      expect(yield* next).toEqual({ "ssd temp1": 41, "ssd temp1 2": 52, "ssd temp1 3": 20 })
    })
  )
})

it.effect("clock follows Effect's Clock", () =>
  Effect.gen(function* () {
    const ticks = yield* Effect.fork(Stream.runCollect(Monitor.stream(ClockReader, undefined, { count: 2 })))
    yield* Effect.zipRight(turn, TestClock.adjust(1000))
    expect([...(yield* ticks)].map(({ value }) => value)).toEqual([
      { time: "1970-01-01T00:00:00.000Z", elapsedMillis: 0 },
      { time: "1970-01-01T00:00:01.000Z", elapsedMillis: 1000 }
    ])
  }).pipe(Effect.provide(ClockReader.layer))
)
