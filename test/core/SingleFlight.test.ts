import { describe, expect, it } from "@effect/vitest"
import { Context, Data, Deferred, Effect, Exit, FastCheck, Fiber, TestClock } from "effect"
import { SingleFlight } from "taskwright"
import { defectOf, turn, watchUnobserved } from "../support/effects.js"

/** Work that logs its life and ends as `result` says, and a way to start callers of it. */
const setUp = (options = {}) =>
  Effect.gen(function* () {
    const flight = yield* SingleFlight.make(options)
    const result = yield* Deferred.make()
    const log = []
    const work = Effect.sync(() => log.push("began")).pipe(
      Effect.zipRight(result),
      Effect.onInterrupt(() => Effect.map(turn, () => log.push("cleaned up")))
    )
    const call = (effect = work, key = "key") => Effect.tap(Effect.fork(flight.run(key, effect)), turn)
    return { flight, result, log, call }
  })

const counting = (options) =>
  Effect.map(SingleFlight.make(options), (flight) => {
    let runs = 0
    const work = Effect.sync(() => ++runs)
    return { flight, get: (key = "key") => flight.run(key, work) }
  })

describe("callers with one key", () => {
  it.effect.each([Exit.succeed(1), Exit.fail("no"), Exit.die("bug")])("share one run and its end: %#", (exit) =>
    Effect.gen(function* () {
      const { flight, result, log, call } = yield* setUp()
      const callers = [yield* call(), yield* call(), yield* call()]
      yield* Deferred.done(result, exit)
      expect(yield* Effect.forEach(callers, Fiber.await)).toEqual([exit, exit, exit])
      expect(log).toEqual(["began"])
      expect(yield* flight.run("key", Effect.succeed("anew"))).toBe("anew")
    })
  )

  it.effect("are those whose keys are Equal", () =>
    Effect.gen(function* () {
      const { log, call } = yield* setUp()
      for (const id of [1, 1, 2]) yield* call(undefined, Data.struct({ id }))
      expect(log).toEqual(["began", "began"])
    })
  )

  it.effect("run with the first caller's services", () =>
    Effect.gen(function* () {
      const Name = Context.GenericTag("Name")
      const { flight, result } = yield* setUp()
      const callAs = (name) => Effect.provideService(flight.run("key", Effect.zipRight(result, Name)), Name, name)
      const both = yield* Effect.fork(Effect.all([callAs("first"), callAs("second")], { concurrency: 2 }))
      yield* turn
      yield* Deferred.succeed(result, 0)
      expect(yield* Fiber.join(both)).toEqual(["first", "first"])
    })
  )
})

describe("leaving", () => {
  it.effect("the first of two waiters is interrupted: the second gets the value, unlike with Effect's Cache", () =>
    Effect.gen(function* () {
      const { result, log, call } = yield* setUp()
      const [first, second] = [yield* call(), yield* call()]
      expect(Exit.isInterrupted(yield* Fiber.interrupt(first))).toBe(true)
      yield* Deferred.succeed(result, 42)
      expect(yield* Fiber.join(second)).toBe(42)
      expect(log).toEqual(["began"])
    })
  )

  it.effect("the last cancels the work and waits for its cleanup", () =>
    Effect.gen(function* () {
      const { log, call } = yield* setUp()
      for (const caller of [yield* call(), yield* call()]) {
        yield* Fiber.interrupt(caller)
        log.push("left")
      }
      expect(log).toEqual(["began", "left", "cleaned up", "left"])
    })
  )

  it.effect("a caller that comes during that cleanup gets a new run, which the old one leaves alone", () =>
    Effect.gen(function* () {
      const { result, log, call } = yield* setUp()
      const cleanup = yield* Effect.makeLatch()
      const first = yield* call(Effect.ensuring(Effect.never, cleanup.await))
      yield* Fiber.interruptFork(first)
      yield* turn
      const second = yield* call()
      yield* cleanup.open
      yield* Fiber.await(first)
      const third = yield* call()
      yield* Deferred.succeed(result, 1)
      expect(yield* Fiber.joinAll([second, third])).toEqual([1, 1])
      expect(log).toEqual(["began"])
    })
  )

  it.effect("a failure with no caller left is unobserved, with its key and origin", () =>
    Effect.gen(function* () {
      const { call } = yield* setUp()
      const work = Effect.ensuring(Effect.never, Effect.die("cleanup"))
      const { unobserved } = yield* watchUnobserved(Effect.flatMap(call(work, "user 7"), Fiber.interrupt))
      expect(unobserved.flatMap((failure) => failure.defects)).toEqual([
        { error: "cleanup", name: "user 7", origin: expect.stringContaining("SingleFlight.test.ts") }
      ])
    })
  )

  it.live.prop(
    "at any moment, a failure reaches callers or Unobserved, never both and never neither",
    [FastCheck.array(FastCheck.nat(8), { minLength: 1, maxLength: 3 }), FastCheck.nat(8)],
    ([patience, duration]) =>
      Effect.gen(function* () {
        const ticks = (count) => Effect.all(Array.from({ length: count }, () => Effect.yieldNow()))
        const flight = yield* SingleFlight.make()
        const raised = []
        const received = new Set()
        const work = Effect.uninterruptible(
          Effect.flatMap(ticks(duration), () => Effect.fail(raised.push(raised.length + 1)))
        )
        const caller = Effect.uninterruptibleMask((restore) =>
          Effect.catchAll(restore(flight.run("key", work)), (error) => Effect.sync(() => received.add(error)))
        )
        const leaveAfter = (count) => Effect.flatMap(Effect.tap(Effect.fork(caller), ticks(count)), Fiber.interrupt)
        const { unobserved } = yield* watchUnobserved(Effect.forEach(patience, leaveAfter, { concurrency: 3 }))
        expect([...received, ...unobserved.flatMap((failure) => failure.errors)].sort()).toEqual(raised)
      }),
    { fastCheck: { seed: 1, numRuns: 300 } }
  )
})

describe("timeToLive", () => {
  it.effect("keeps a success from when it came, with no timer", () =>
    Effect.gen(function* () {
      const { flight, result, call } = yield* setUp({ timeToLive: "1 second" })
      const first = yield* call()
      yield* TestClock.adjust(500)
      yield* Deferred.succeed(result, "old")
      yield* Fiber.join(first)
      expect(yield* TestClock.sleeps()).toHaveLength(0)
      yield* TestClock.adjust(999)
      expect(yield* flight.run("key", Effect.succeed("new"))).toBe("old")
      yield* TestClock.adjust(1)
      expect(yield* flight.run("key", Effect.succeed("new"))).toBe("new")
    })
  )

  it.effect("keeps undefined, and no failure", () =>
    Effect.gen(function* () {
      const flight = yield* SingleFlight.make({ timeToLive: Infinity })
      expect(yield* Effect.flip(flight.run("key", Effect.fail("no")))).toBe("no")
      expect(yield* flight.run("key", Effect.succeed(undefined))).toBeUndefined()
      expect(yield* flight.run("key", Effect.succeed("again"))).toBeUndefined()
    })
  )

  it.effect("beyond the capacity, forgets the value used longest ago", () =>
    Effect.gen(function* () {
      const { get } = yield* counting({ timeToLive: Infinity, capacity: 2 })
      expect(yield* Effect.forEach("abacab", (key) => get(key))).toEqual([1, 2, 1, 3, 1, 4])
    })
  )

  it.effect("invalidate forgets a value", () =>
    Effect.gen(function* () {
      const { flight, get } = yield* counting({ timeToLive: Infinity })
      yield* get()
      yield* flight.invalidate("key")
      expect([yield* get(), yield* get()]).toEqual([2, 2])
    })
  )

  it.effect("invalidate keeps a run under way from storing a stale value", () =>
    Effect.gen(function* () {
      const { flight, result, call } = yield* setUp({ timeToLive: Infinity })
      const early = yield* call()
      yield* flight.invalidate("key")
      expect(yield* flight.run("key", Effect.succeed("fresh"))).toBe("fresh")
      yield* Deferred.succeed(result, "stale")
      expect(yield* Fiber.join(early)).toBe("stale")
      expect(yield* flight.run("key", Effect.succeed("unused"))).toBe("fresh")
    })
  )
})

it.effect("a run that asks for its own key is a named defect, not a hang", () =>
  Effect.gen(function* () {
    const flight = yield* SingleFlight.make()
    const through = (last) => flight.run("a", flight.run("b", flight.run(last, Effect.succeed("done"))))
    expect(yield* through("c")).toBe("done")
    expect(yield* defectOf(through("a"))).toMatchObject({ _tag: "SingleFlightReentered", key: "a" })
  })
)

it.effect.each([
  [{ timeToLive: -1 }, "`timeToLive`"],
  [{ capacity: 0 }, '`capacity` to be a whole number from 1 up or "unbounded", got 0']
])("a bad option is a defect: %#", ([options, message]) =>
  Effect.map(defectOf(SingleFlight.make(options)), (defect) => expect(defect.message).toContain(message))
)
