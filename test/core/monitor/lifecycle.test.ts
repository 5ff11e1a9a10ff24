import { describe, expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Exit, FastCheck, Fiber, Layer, Logger, Option, Stream, TestClock } from "effect"
import * as Monitor from "taskwright/Monitor"
import { defectOf, turn, watchUnobserved } from "../../support/effects.js"
import { fault, makeDevice, messagesOf, record, replay, valuesOf } from "./fake.js"

const stateOf = (monitor) => Effect.map(monitor.status, ({ state }) => state)

describe("start and stop", () => {
  it.scoped("opens, reads, and on stop interrupts the blocked read before it closes", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const monitor = yield* Monitor.make(device.reader)
      const statuses = yield* record(monitor.statuses)
      expect(yield* monitor.latest).toEqual(Option.none())
      yield* monitor.start()
      yield* TestClock.adjust(70)
      yield* device.send(21.5)
      yield* monitor.stop
      expect(device.log).toEqual(["open a", "read interrupted", "close a"])
      expect(yield* monitor.latest).toEqual(Option.some({ value: 21.5, timestamp: 70, index: 0 }))
      yield* turn
      expect(statuses.map(({ state }) => state)).toEqual(["stopped", "starting", "running", "stopped"])
    })
  )

  it.scoped("sets a Layer's reader up once for any number of runs", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const Meter = Context.GenericTag("Meter")
      const note = (line) => Effect.sync(() => device.log.push(line))
      const setUp = Effect.acquireRelease(Effect.as(note("set up"), device.reader), () => note("torn down"))
      yield* Effect.gen(function* () {
        const monitor = yield* Monitor.make(Meter)
        yield* Effect.all([monitor.start(), monitor.stop, monitor.start()])
      }).pipe(Effect.scoped, Effect.provide(Layer.scoped(Meter, setUp)))
      const lifecycle = device.log.filter((line) => line !== "read interrupted")
      expect(lifecycle).toEqual(["set up", "open a", "close a", "open a", "close a", "torn down"])
    })
  )

  it.scoped("leaves a run with an equal config alone, and replaces one with another", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const monitor = yield* Monitor.make(device.reader)
      yield* Effect.all([monitor.start({ port: "a" }), monitor.start()], { concurrency: 2 })
      yield* turn
      yield* monitor.start({ port: "b" })
      expect(device.log).toEqual(["open a", "read interrupted", "close a", "open b"])
    })
  )

  it.scoped("refuses a bad config by field, and goes on with the run it has", () =>
    Effect.gen(function* () {
      const monitor = yield* Monitor.make((yield* makeDevice()).reader)
      yield* monitor.start()
      const error = yield* Effect.flip(monitor.start({ port: 3, baud: 1 }))
      expect(error._tag).toBe("InvalidConfig")
      expect(error.message).toMatch(
        /^The config of meter is invalid: baud: is unexpected.*port: Expected string, actual 3$/
      )
      expect(yield* stateOf(monitor)).toBe("running")
    })
  )

  it.scoped("makes every stop wait for close", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice({ close: () => Effect.timeout(Effect.sleep(100), 200) })
      const monitor = yield* Monitor.make(device.reader)
      yield* monitor.start()
      const stops = yield* Effect.fork(Effect.raceFirst(monitor.stop, monitor.stop))
      yield* Effect.zipRight(turn, TestClock.adjust(99))
      expect(stops.unsafePoll()).toBeNull()
      yield* TestClock.adjust(1)
      yield* Fiber.join(stops)
      expect(device.calls).toEqual({ open: 1, close: 1 })
    })
  )

  it.scoped("lets an open in progress finish, so that its handle is closed", () =>
    Effect.gen(function* () {
      const opened = yield* Deferred.make()
      const device = yield* makeDevice({ open: () => opened })
      const monitor = yield* Monitor.make(device.reader)
      const calls = [yield* Effect.fork(monitor.start()), yield* Effect.fork(Effect.zipRight(turn, monitor.stop))]
      yield* Effect.all([turn, turn, Deferred.succeed(opened, undefined), Fiber.joinAll(calls)])
      expect(device.log).toEqual(["open a", "close a"])
    })
  )

  it.scoped("interrupts an open that cleans up through its Scope", () =>
    Effect.gen(function* () {
      const log = []
      const open = () =>
        Effect.addFinalizer(() => Effect.sync(() => log.push("released"))).pipe(Effect.zip(Effect.never))
      const monitor = yield* Monitor.make(Monitor.polled({ name: "slow", open, read: () => Effect.never }))
      const starting = yield* Effect.fork(monitor.start())
      yield* Effect.all([turn, monitor.stop, Fiber.join(starting)])
      expect(log).toEqual(["released"])
    })
  )

  it("never has two connections, and closes each once, however calls race", () =>
    FastCheck.assert(
      FastCheck.asyncProperty(
        FastCheck.array(FastCheck.tuple(FastCheck.constantFrom("a", "b", "stop", "fail"), FastCheck.nat(25))),
        (calls) =>
          Effect.gen(function* () {
            const pause = (times) => Effect.repeatN(Effect.yieldNow(), times)
            const device = yield* makeDevice({ open: () => pause(2), close: () => pause(2) })
            const race = Effect.flatMap(Monitor.make(device.reader), (monitor) => {
              const actions = { stop: monitor.stop, fail: device.fail("broken") }
              const act = ([call, delay]) => Effect.zip(pause(delay), actions[call] ?? monitor.start({ port: call }))
              return Effect.forEach(calls, (call) => Effect.ignore(act(call)), { concurrency: "unbounded" })
            })
            expect((yield* watchUnobserved(Effect.scoped(race))).exit._tag).toBe("Success")
            const lifecycle = device.log.filter((line) => line !== "read interrupted").join(";")
            expect(lifecycle).toMatch(/^(open (.);close \2;?)*$/)
          }).pipe(Effect.runPromise)
      ),
      { seed: 7, numRuns: 300 }
    ))

  it.effect("is a defect to start once the scope has closed", () =>
    Effect.gen(function* () {
      const monitor = yield* Effect.scoped(Monitor.make(replay([1])))
      expect((yield* defectOf(monitor.start())).message).toContain("after its scope has closed")
      expect(yield* valuesOf(monitor.readings)).toEqual([])
      expect((yield* Stream.runCollect(monitor.statuses)).length).toBe(1)
    })
  )

  it.scoped.each([
    [{ interval: -1 }, "`interval`"],
    [{ interval: Infinity }, "`interval`"],
    [{ count: 0 }, "`count`"],
    [{ idleTimeout: 0 }, "`idleTimeout`"],
    [{ healthyAfter: NaN }, "`healthyAfter`"],
    [{ restart: true }, "`restart`"]
  ])("names the bad option in %o", ([options, name]) =>
    Effect.gen(function* () {
      expect((yield* defectOf(Monitor.make((yield* makeDevice()).reader, options))).message).toContain(name)
    })
  )
})

describe("failures", () => {
  it.scoped("stops on a read failure, and gives it to the Stream after the readings before it", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const monitor = yield* Monitor.make(device.reader)
      const { readings } = yield* monitor.subscribe()
      yield* Effect.all([monitor.start(), device.send(1), device.fail("cable")])
      const [reading, end] = yield* Stream.runCollect(Stream.either(readings))
      expect(reading.right.value).toBe(1)
      expect(end.left.failures).toMatchObject([{ name: "meter", origin: expect.stringContaining("lifecycle.test.ts") }])
      expect(yield* monitor.status).toMatchObject({ state: "failed", cause: end.left })
      expect(yield* Effect.flip(monitor.join)).toBe(end.left)
      expect(yield* Effect.flip(valuesOf(monitor.readings))).toBe(end.left)
      yield* monitor.stop
      expect(device.log).toEqual(["open a", "close a"])
    })
  )

  it.scoped("fails start when open does, closes nothing, and can start again", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice({ open: (call) => (call === 1 ? fault("absent") : Effect.void) })
      const monitor = yield* Monitor.make(device.reader)
      expect(messagesOf(yield* Effect.flip(monitor.start()))).toEqual(["absent"])
      yield* monitor.start()
      expect(device.log).toEqual(["open a", "open a"])
    })
  )

  it.scoped("adds a failure in close to the first", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice({ close: () => fault("stuck") })
      const monitor = yield* Monitor.make(device.reader)
      yield* Effect.all([monitor.start(), device.fail("cable")])
      expect(messagesOf(yield* Effect.flip(monitor.stop))).toEqual(["cable", "stuck"])
      yield* monitor.start()
      expect(messagesOf(yield* Effect.flip(monitor.stop))).toEqual(["stuck"])
      yield* monitor.stop
    })
  )

  it.scoped("raises a defect in close together with the read's error", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice({ close: () => Effect.die("bug") })
      const monitor = yield* Monitor.make(device.reader)
      yield* Effect.all([monitor.start(), device.fail("cable")])
      expect(yield* defectOf(monitor.join)).toMatchObject({
        errors: [{ message: "cable" }],
        defects: [{ error: "bug" }]
      })
    })
  )

  it.scoped("takes a read that interrupts itself for a defect, not a stop", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const monitor = yield* Monitor.make(device.reader)
      yield* Effect.all([monitor.start(), device.step(Effect.interrupt)])
      expect((yield* defectOf(monitor.join)).message).toContain("meter interrupted itself")
    })
  )

  it.effect.each([
    ["polled", "open", "`open` must return an Effect"],
    ["polled", "read", "`read` must return an Effect"],
    ["polled", "close", "`close` must return an Effect"],
    ["pushed", "read", "`read` must return a Stream"]
  ])("explains a %s reader whose %s is async", ([kind, field, message]) =>
    Effect.gen(function* () {
      const reader = Monitor[kind]({ name: "plain", read: () => Effect.succeed(1), [field]: async () => 1 })
      expect((yield* defectOf(valuesOf(Monitor.stream(reader, undefined, { count: 1 })))).message).toContain(message)
    })
  )

  it.effect("hands Unobserved exactly the failures that nobody received", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice({ close: (call) => (call === 3 ? fault("at scope end") : Effect.void) })
      const use = Effect.flatMap(Monitor.make(device.reader), (monitor) =>
        Effect.all([
          ...[monitor.start(), device.fail("ignored")],
          ...[monitor.start(), device.fail("joined"), Effect.ignore(monitor.join)],
          monitor.start()
        ])
      )
      const { exit, unobserved } = yield* watchUnobserved(Effect.scoped(use))
      expect(Exit.isSuccess(exit)).toBe(true)
      expect(unobserved.map(messagesOf)).toEqual([["ignored"], ["at scope end"]])
    })
  )

  it.scoped("warns of a failure that has gone unseen for 5 s", () =>
    Effect.gen(function* () {
      const lines = []
      const logger = Logger.make(({ message }) => lines.push(String(message)))
      const device = yield* makeDevice()
      const monitor = yield* Effect.provide(Monitor.make(device.reader), Logger.replace(Logger.defaultLogger, logger))
      yield* Effect.all([monitor.start(), device.fail("seen"), Effect.ignore(monitor.join), TestClock.adjust(9000)])
      yield* Effect.all([monitor.start(), device.fail("cable"), TestClock.adjust(4999)])
      expect(lines).toEqual([])
      yield* TestClock.adjust(1)
      expect(lines).toEqual([expect.stringContaining("cable")])
    })
  )
})
