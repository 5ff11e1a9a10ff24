import { describe, expect, it } from "@effect/vitest"
import { Effect, FastCheck, Stream } from "effect"
import * as Monitor from "taskwright/Monitor"
import { defectOf, turn } from "../../support/effects.js"
import { fault, makeDevice, record, replay, valuesOf } from "./fake.js"

const upTo = (length) => Array.from({ length }, (_, index) => index)

describe("subscribers", () => {
  it("gives every value in order to each one that waits, whatever the capacities", () =>
    FastCheck.assert(
      FastCheck.asyncProperty(
        FastCheck.nat(200),
        FastCheck.array(FastCheck.integer({ min: 1, max: 50 })),
        (size, capacities) =>
          Effect.gen(function* () {
            const monitor = yield* Monitor.make(replay(upTo(size)))
            const subscriptions = yield* Effect.forEach(capacities, (capacity) => monitor.subscribe({ capacity }))
            yield* monitor.start()
            const all = yield* Effect.forEach(subscriptions, (one) => valuesOf(one.readings), {
              concurrency: "unbounded"
            })
            expect(all).toEqual(capacities.map(() => upTo(size)))
          }).pipe(Effect.scoped, Effect.runPromise)
      ),
      { seed: 3, numRuns: 50 }
    ))

  it.scoped("holds the reader back for a full buffer, until its subscriber leaves", () =>
    Effect.gen(function* () {
      let reads = 0
      const reader = Monitor.polled({ name: "counter", interval: 0, read: () => Effect.sync(() => reads++) })
      const monitor = yield* Monitor.make(reader, { count: 100 })
      const { readings } = yield* monitor.subscribe({ capacity: 4 })
      yield* Effect.all([monitor.start(), turn, turn, turn])
      expect(reads).toBe(5)
      expect(yield* valuesOf(Stream.take(readings, 2))).toEqual([0, 1])
      yield* monitor.join
      expect(reads).toBe(100)
      expect((yield* defectOf(valuesOf(readings))).message).toContain("only once")
    })
  )

  it.scoped("stops although a subscriber is holding it back", () =>
    Effect.gen(function* () {
      const monitor = yield* Monitor.make(replay(upTo(10)))
      const { readings } = yield* monitor.subscribe({ capacity: 3 })
      yield* Effect.all([monitor.start(), turn, monitor.stop])
      expect(yield* valuesOf(readings)).toEqual([0, 1, 2])
    })
  )

  it.scoped.each([
    ["dropOldest", [7, 8, 9]],
    ["dropNewest", [0, 1, 2]]
  ])("counts what %s drops, and costs the others nothing", ([whenFull, kept]) =>
    Effect.gen(function* () {
      const monitor = yield* Monitor.make(replay(upTo(10)))
      const [slow, other] = [yield* monitor.subscribe({ capacity: 3, whenFull }), yield* monitor.subscribe()]
      yield* Effect.all([monitor.start(), monitor.join])
      expect([yield* valuesOf(slow.readings), yield* slow.dropped]).toEqual([kept, 7])
      expect([yield* valuesOf(other.readings), yield* other.dropped]).toEqual([upTo(10), 0])
    })
  )

  it.scoped("follows the monitor across runs when asked to", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const monitor = yield* Monitor.make(device.reader)
      const seen = yield* record((yield* monitor.subscribe({ acrossRuns: true })).readings)
      yield* Effect.all([monitor.start(), device.send("a"), device.fail("cable"), Effect.flip(monitor.stop)])
      yield* Effect.all([monitor.start(), device.send("b")])
      expect(seen.map(({ value }) => value)).toEqual(["a", "b"])
    })
  )

  it.scoped("keeps the latest statuses for a subscriber that reads none", () =>
    Effect.gen(function* () {
      const monitor = yield* Monitor.make((yield* makeDevice()).reader)
      const statuses = yield* monitor.subscribeStatuses
      yield* Effect.repeatN(Effect.zip(monitor.start(), monitor.stop), 200)
      const seen = yield* record(statuses)
      expect([seen.length, seen.at(-1).state]).toEqual([256, "stopped"])
    })
  )

  it.scoped("names a bad buffer option", () =>
    Effect.gen(function* () {
      const monitor = yield* Monitor.make(replay([]))
      expect((yield* defectOf(monitor.subscribe({ capacity: 0 }))).message).toContain("`capacity`")
      expect((yield* defectOf(monitor.subscribe({ whenFull: "drop" }))).message).toContain('"dropOldest"')
    })
  )
})

describe("stream and transform", () => {
  it.effect("closes the device when the Stream is left", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      yield* Effect.all([device.send(1), device.send(2)])
      expect(yield* valuesOf(Stream.take(Monitor.stream(device.reader, { port: "b" }), 2))).toEqual([1, 2])
      expect(device.log.at(-1)).toBe("close b")
    })
  )

  it.scoped("gives each connection its own step, and each run its own counts", () =>
    Effect.gen(function* () {
      const sums = Monitor.transform(replay([1, -1, 2, 3]), (count) => {
        let sum = 0
        return (value) => (value < 0 ? (count("negative"), []) : [(sum += value)])
      })
      const monitor = yield* Monitor.make(sums, { count: 2 })
      for (let run = 0; run < 2; run++) {
        const { readings } = yield* monitor.subscribe()
        yield* monitor.start()
        expect([yield* valuesOf(readings), yield* monitor.counts]).toEqual([[1, 3], { negative: 1 }])
      }
    })
  )

  it.effect("delivers the values that came before a step threw", () =>
    Effect.gen(function* () {
      const seen = []
      const reader = Monitor.transform(replay(["1", "{"]), () => (line) => [JSON.parse(line)])
      const run = Stream.runForEach(Monitor.stream(reader, undefined), ({ value }) =>
        Effect.sync(() => seen.push(value))
      )
      expect((yield* defectOf(run)).defects[0].error).toBeInstanceOf(SyntaxError)
      expect(seen).toEqual([1])
    })
  )
})

describe("sample", () => {
  it.effect("reads all at once, exactly `count` values each, and closes them", () =>
    Effect.gen(function* () {
      const [left, right] = [yield* makeDevice(), yield* makeDevice()]
      const instruments = { left: { reader: left.reader }, right: { reader: right.reader, config: { port: "b" } } }
      const sampling = yield* Effect.fork(
        Monitor.sample({ ...instruments, text: { reader: replay("xyz") } }, { count: 2 })
      )
      yield* Effect.all([right.send(10), right.send(20)])
      expect([left.log, right.log]).toEqual([["open a"], ["open b", "close b"]])
      yield* Effect.all([left.send(1), left.send(2)])
      expect(yield* sampling).toEqual({
        left: { values: [1, 2], mean: 1.5 },
        right: { values: [10, 20], mean: 15 },
        text: { values: ["x", "y"], mean: undefined }
      })
    })
  )

  it.effect("cancels and closes the others when one fails, and gives no mean", () =>
    Effect.gen(function* () {
      const [good, bad] = [yield* makeDevice(), yield* makeDevice({ close: () => fault("stuck") })]
      const instruments = { good: { reader: good.reader }, bad: { reader: bad.reader } }
      const sampling = yield* Effect.fork(Effect.flip(Monitor.sample(instruments, { count: 2 })))
      yield* Effect.all([good.send(1), bad.send(1), bad.fail("overload")])
      const origin = expect.stringContaining("readings.test.ts")
      expect((yield* sampling).failures).toMatchObject([
        { name: "bad", origin, error: { message: "overload" } },
        { name: "bad", error: { message: "stuck" } }
      ])
      expect(good.log).toEqual(["open a", "read interrupted", "close a"])
    })
  )

  it.effect("fails for an instrument that ends early", () =>
    Effect.gen(function* () {
      const { errors } = yield* Effect.flip(Monitor.sample({ log: { reader: replay([1]) } }, { count: 3, interval: 5 }))
      expect(errors).toMatchObject([{ _tag: "EndedEarly", received: 1, message: "log ended after 1 value of 3" }])
      expect((yield* defectOf(Monitor.sample({}, {}))).message).toContain("`count`")
    })
  )
})
