import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream, TestClock } from "effect"
import * as Monitor from "taskwright/Monitor"
import { defectOf, turn, watchUnobserved } from "../../support/effects.js"
import { fault, makeDevice, messagesOf, record, replay } from "./fake.js"

const pass = (millis) => Effect.all([turn, TestClock.adjust(millis), turn])
const delaysOf = (statuses) => statuses.filter(({ state }) => state === "reconnecting").map((one) => one.delayMillis)

describe("polling", () => {
  const timesOf = (durations, options) =>
    Effect.gen(function* () {
      const starts = []
      const read = () =>
        Effect.flatMap(TestClock.currentTimeMillis, (now) => Effect.sleep(durations[starts.push(now) - 1]))
      const reader = Monitor.polled({ name: "slow", interval: 100, read })
      const monitor = yield* Monitor.make(reader, { count: durations.length, ...options })
      yield* Effect.all([monitor.start(), pass(10_000), monitor.join])
      return { starts, counts: yield* monitor.counts }
    })

  it.scoped("keeps to its grid however long reads take", () =>
    Effect.gen(function* () {
      expect(yield* timesOf([30, 99, 100, 1, 0])).toEqual({ starts: [0, 100, 200, 300, 400], counts: {} })
    })
  )

  it.scoped("skips and counts the polls that a read overran, with no burst after it", () =>
    Effect.gen(function* () {
      expect(yield* timesOf([0, 250, 0, 0])).toEqual({ starts: [0, 100, 400, 500], counts: { missedPolls: 2 } })
    })
  )

  it.scoped("takes the monitor's interval over the reader's", () =>
    Effect.gen(function* () {
      expect((yield* timesOf([5, 5, 5], { interval: "2 seconds" })).starts).toEqual([0, 2000, 4000])
      expect((yield* defectOf(Monitor.make(replay([]), { interval: 5 }))).message).toContain("at its own pace")
    })
  )

  it.scopedLive.each([
    Monitor.polled({ name: "polled", interval: 0, read: () => Effect.succeed(1) }),
    Monitor.pushed({ name: "pushed", read: () => Stream.repeatValue(1) })
  ])("lets timers run behind a $name reader that never waits", (reader) =>
    Effect.gen(function* () {
      const monitor = yield* Monitor.make(reader)
      yield* Effect.all([monitor.start(), Effect.sleep(5), monitor.stop])
      expect((yield* monitor.latest).value.value).toBe(1)
    })
  )
})

describe("restart", () => {
  const backoff = Schedule.exponential(100)

  it.scoped("closes, backs off and reopens, while subscribers read on", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice({ open: (call) => (call === 2 ? fault("absent") : Effect.void) })
      const monitor = yield* Monitor.make(device.reader, { restart: backoff })
      const [statuses, readings] = [yield* record(monitor.statuses), yield* record(monitor.readings)]
      yield* Effect.all([monitor.start(), device.send("x"), device.fail("cable"), pass(100), pass(199)])
      expect(device.log).toEqual(["open a", "close a", "open a"])
      yield* Effect.all([pass(1), device.send("y")])
      expect(readings.map(({ value, index }) => [value, index]).flat()).toEqual(["x", 0, "y", 1])
      expect(statuses.slice(2)).toMatchObject([
        { state: "running" },
        { state: "reconnecting", attempt: 1, delayMillis: 100, cause: { errors: [{ message: "cable" }] } },
        { state: "reconnecting", attempt: 2, delayMillis: 200, cause: { errors: [{ message: "absent" }] } },
        { state: "running", timestamp: 300 }
      ])
    })
  )

  it.scoped("resets the backoff after a healthy spell, and not after a shorter one", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const monitor = yield* Monitor.make(device.reader, { restart: backoff, healthyAfter: 1000 })
      const statuses = yield* record(monitor.statuses)
      yield* Effect.all([monitor.start(), device.fail("1"), pass(100), pass(999), device.fail("2"), pass(200)])
      yield* Effect.all([pass(1000), device.fail("3"), pass(100)])
      expect(delaysOf(statuses)).toEqual([100, 200, 100])
    })
  )

  it.scoped("fails with the first and the latest attempts when the schedule ends", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice({ open: (call) => fault(`try ${call}`) })
      const monitor = yield* Monitor.make(device.reader, { restart: Schedule.recurs(99) })
      yield* monitor.start()
      const { failures } = yield* Effect.flip(monitor.join)
      expect(failures.map(({ attempt }) => attempt)).toEqual([1, ...Array.from({ length: 19 }, (_, at) => 82 + at)])
      expect(failures.at(-1).error.message).toBe("try 100")
    })
  )

  it.scoped("gives the schedule the error, and never restarts after a defect", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const restart = Schedule.recurWhile((error) => error.message !== "fatal")
      const monitor = yield* Monitor.make(device.reader, { restart })
      yield* Effect.all([monitor.start(), device.fail("mild"), device.fail("fatal")])
      expect(messagesOf(yield* Effect.flip(monitor.join))).toEqual(["mild", "fatal"])
      yield* Effect.all([monitor.start(), device.step(Effect.die("bug"))])
      expect((yield* defectOf(monitor.join)).defects).toMatchObject([{ error: "bug" }])
      expect(device.calls).toEqual({ open: 3, close: 3 })
    })
  )

  it.scoped("does not replay values that ended because close failed", () =>
    Effect.gen(function* () {
      const reader = Monitor.pushed({ name: "log", read: () => Stream.make(1), close: () => fault("stuck") })
      const monitor = yield* Monitor.make(reader, { restart: Schedule.forever })
      yield* monitor.start()
      expect(messagesOf(yield* Effect.flip(monitor.join))).toEqual(["stuck"])
    })
  )

  it.scoped("ends a backoff at once on stop, and reports an outage that never ended", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const use = Effect.flatMap(Monitor.make(device.reader, { restart: backoff }), (monitor) =>
        Effect.all([
          ...[monitor.start(), device.fail("recovered"), pass(100), monitor.stop],
          ...[monitor.start(), device.fail("for good"), monitor.stop]
        ])
      )
      const { exit, unobserved } = yield* watchUnobserved(Effect.scoped(use))
      expect(exit._tag).toBe("Success")
      expect(unobserved.map(messagesOf)).toEqual([["for good"]])
    })
  )
})

describe("idle timeout", () => {
  it.scoped("closes a device that has been silent since its last value", () =>
    Effect.gen(function* () {
      const device = yield* makeDevice()
      const monitor = yield* Monitor.make(device.reader, { idleTimeout: "1 second" })
      yield* Effect.all([monitor.start(), pass(600), device.send(1), pass(999)])
      expect((yield* monitor.status).state).toBe("running")
      yield* pass(1)
      const { errors } = yield* Effect.flip(monitor.join)
      expect(errors).toMatchObject([{ _tag: "IdleTimeout", idleMillis: 1000, message: "meter gave no value for 1s" }])
      expect(device.log).toEqual(["open a", "read interrupted", "close a"])
    })
  )

  it.scoped("cuts an open that hangs", () =>
    Effect.gen(function* () {
      const monitor = yield* Monitor.make((yield* makeDevice({ open: () => Effect.never })).reader, { idleTimeout: 50 })
      const [failure] = yield* Effect.all([Effect.flip(monitor.start()), pass(50)], { concurrency: 2 })
      expect(messagesOf(failure)).toEqual(["meter did not open for 50ms"])
    })
  )

  it.scoped("does not blame the device for the interval or for a slow subscriber", () =>
    Effect.gen(function* () {
      const reader = Monitor.polled({ name: "quick", interval: 1000, read: () => Effect.void })
      const monitor = yield* Monitor.make(reader, { idleTimeout: 100 })
      yield* monitor.subscribe({ capacity: 2 })
      yield* Effect.all([monitor.start(), pass(9000)])
      expect((yield* monitor.status).state).toBe("running")
      expect((yield* monitor.latest).value.index).toBe(1)
    })
  )

  it.scoped("counts polls that give no value as silence", () =>
    Effect.gen(function* () {
      const answers = [1, 2]
      const polls = Monitor.polled({
        name: "empty",
        interval: 100,
        read: () => Effect.sync(() => answers.splice(0, 1))
      })
      const monitor = yield* Monitor.make(
        Monitor.transform(polls, () => (values) => values),
        { idleTimeout: 250 }
      )
      yield* Effect.all([monitor.start(), pass(2000), Effect.flip(monitor.join)])
      expect(yield* monitor.status).toMatchObject({ state: "failed", timestamp: 450 })
    })
  )

  it.scoped("takes neither silence nor noise for a healthy spell", () =>
    Effect.gen(function* () {
      const noise = Monitor.pushed({ name: "noise", read: () => Stream.tick(10) })
      const reader = Monitor.transform(noise, () => () => [])
      const restart = Schedule.exponential(100).pipe(Schedule.intersect(Schedule.recurs(2)))
      const monitor = yield* Monitor.make(reader, { idleTimeout: 50, healthyAfter: 20, restart })
      const statuses = yield* record(monitor.statuses)
      yield* Effect.all([monitor.start(), ...[50, 100, 50, 200, 50].map(pass), Effect.flip(monitor.join)])
      expect(delaysOf(statuses)).toEqual([100, 200])
    })
  )
})
