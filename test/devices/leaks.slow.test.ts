import { Effect, Schedule, Stream } from "effect"
import { SerialPort } from "serialport"
import { serial } from "taskwright/devices"
import * as Monitor from "taskwright/Monitor"
import { expect, it } from "vitest"
import { heapUsed, steadyGrowth } from "../support/heap.js"
import { cable, eventually, fileOf, openDescriptors, tcpServer } from "./support.js"

// Over 10,000 cycles this is 100 bytes a cycle: less than one fiber, closure chain or buffer.
const flatBytes = 1_000_000

/** What `cycles` runs of `cycle` add, after a tenth as many to warm up. */
const measure = (cycles, cycle) =>
  Effect.gen(function* () {
    const tenth = Effect.map(Effect.repeatN(cycle, cycles / 10 - 1), heapUsed)
    const heaps = [yield* tenth]
    const descriptors = openDescriptors()
    heaps.push(...(yield* Effect.replicateEffect(tenth, 10)))
    return { heap: steadyGrowth(heaps), descriptors: openDescriptors() - descriptors }
  })

const growthOver = (cycles, source, reader = serial) =>
  Effect.gen(function* () {
    const monitor = yield* Monitor.make(reader, { idleTimeout: "1 hour", restart: Schedule.forever })
    const cycle = Effect.scoped(Effect.all([monitor.subscribe(), monitor.start({ source }), monitor.stop]))
    return yield* measure(cycles, cycle)
  }).pipe(Effect.scoped, Effect.runPromise)

it("keeps the heap flat over 10,000 starts and stops", { timeout: 300_000 }, async () => {
  const silent = Monitor.pushed({ name: "silent", read: () => Stream.never, close: () => Effect.void })
  expect((await growthOver(10_000, "", silent)).heap).toBeLessThan(flatBytes)
})

it("would see a reader that keeps 200 bytes at each start", { timeout: 300_000 }, async () => {
  const kept = []
  const open = () => Effect.sync(() => kept.push(new Array(20).fill(0)))
  const leaky = Monitor.pushed({ name: "leaky", open, read: () => Stream.never, close: () => Effect.void })
  expect((await growthOver(10_000, "", leaky)).heap).toBeGreaterThan(flatBytes)
  expect(kept).toHaveLength(11_000)
})

it("keeps no descriptor or memory of its own over 10,000 openings of a port", { timeout: 300_000 }, async (context) => {
  const { port } = await cable(context)
  const { heap, descriptors } = await growthOver(10_000, port)
  expect(descriptors).toBe(0)
  // serialport's native part never frees the poller that it makes for each opening.
  const bareCycle = Effect.promise(async () => (await SerialPort.binding.open({ path: port, baudRate: 9600 })).close())
  const keptBySerialport = (await Effect.runPromise(measure(10_000, bareCycle))).heap
  expect(heap - keptBySerialport).toBeLessThan(flatBytes)
})

it("closes a file each time", async () => {
  expect((await growthOver(300, fileOf("line\n".repeat(100_000)))).descriptors).toBe(0)
})

it("closes a socket each time", async () => {
  const { source } = await tcpServer((socket) => socket.resume())
  const before = openDescriptors()
  await growthOver(200, source)
  // The server's ends close a moment later.
  await eventually(() => openDescriptors() <= before)
  expect(openDescriptors()).toBe(before)
})

it("keeps the heap flat over 200,000 readings of one run", async () => {
  const heaps = []
  const counter = Monitor.polled({ name: "counter", interval: 0, read: () => Effect.succeed(1) })
  const note = ({ index }) => Effect.sync(() => index > 0 && index % 20_000 === 0 && heaps.push(heapUsed()))
  await Effect.runPromise(
    Stream.runForEach(Monitor.stream(counter, undefined, { count: 221_000, idleTimeout: "1 hour" }), note)
  )
  expect(steadyGrowth(heaps)).toBeLessThan(flatBytes)
})
