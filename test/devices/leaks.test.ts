import { Effect, Schedule, Stream } from "effect"
import { SerialPort } from "serialport"
import { serial } from "taskwright/devices"
import * as Monitor from "taskwright/Monitor"
import { expect, it } from "vitest"
import { heapUsed } from "../support/effects.js"
import { cable, eventually, fileOf, openDescriptors, tcpServer } from "./support.js"

// Over 10,000 cycles this is 100 bytes a cycle: less than one fiber, closure chain or buffer.
const flatBytes = 1_000_000

const growthOver = (cycles, source, reader = serial) =>
  Effect.gen(function* () {
    const monitor = yield* Monitor.make(reader, { idleTimeout: "1 hour", restart: Schedule.forever })
    const cycle = Effect.scoped(Effect.all([monitor.subscribe(), monitor.start({ source }), monitor.stop]))
    yield* Effect.repeatN(cycle, cycles / 10)
    const [heap, descriptors] = [heapUsed(), openDescriptors()]
    yield* Effect.repeatN(cycle, cycles - 1)
    return { heap: heapUsed() - heap, descriptors: openDescriptors() - descriptors }
  }).pipe(Effect.scoped, Effect.runPromise)

it("keeps the heap flat over 10,000 starts and stops", { timeout: 300_000 }, async () => {
  const silent = Monitor.pushed({ name: "silent", read: () => Stream.never, close: () => Effect.void })
  expect((await growthOver(10_000, "", silent)).heap).toBeLessThan(flatBytes)
})

it("keeps no descriptor or memory of its own over 10,000 openings of a port", { timeout: 300_000 }, async (context) => {
  const { port } = await cable(context)
  const { heap, descriptors } = await growthOver(10_000, port)
  expect(descriptors).toBe(0)
  // serialport's native part never frees the poller that it makes for each opening.
  const before = heapUsed()
  for (let cycle = 0; cycle < 10_000; cycle++)
    await (await SerialPort.binding.open({ path: port, baudRate: 9600 })).close()
  const keptBySerialport = heapUsed() - before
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
  const note = ({ index }) => Effect.sync(() => index % 200_000 === 20_000 && heaps.push(heapUsed()))
  await Effect.runPromise(
    Stream.runForEach(Monitor.stream(counter, undefined, { count: 221_000, idleTimeout: "1 hour" }), note)
  )
  expect(heaps[1] - heaps[0]).toBeLessThan(flatBytes)
})
