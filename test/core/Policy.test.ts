import { describe, expect, it } from "@effect/vitest"
import { Clock, Data, Duration, Effect, Exit, Fiber, Schedule, TestClock } from "effect"
import { Parallel, Policy, Task, TaskGroup } from "taskwright"
import { defectOf, leavingNoTimer, overTime, turn, watchUnobserved } from "../support/effects.js"

/** Retries an effect that goes through `results`, and gives the waits between its attempts. */
const retried = (results, options) =>
  Effect.gen(function* () {
    const times = []
    const attempt = Effect.flatMap(Clock.currentTimeMillis, (now) => results(times.push(now)))
    const exit = yield* overTime(Effect.exit(Policy.retry(attempt, options)))
    return { exit, waits: times.slice(1).map((time, position) => time - times[position]) }
  })

describe("retry", () => {
  it.effect("backs off with jitter up to maxDelay, and keeps every attempt's error", () =>
    Effect.gen(function* () {
      const { exit, waits } = yield* retried(Effect.fail, { retries: 4, delay: 100, maxDelay: 500 })
      expect(exit.cause.error.failures).toMatchObject([1, 2, 3, 4, 5].map((attempt) => ({ error: attempt, attempt })))
      const shares = [100, 200, 400, 500].map((full, position) => waits[position] / full)
      expect(shares.every((share) => share >= 0.5 && share <= 1)).toBe(true)
      expect(new Set(shares).size).toBeGreaterThan(1)
    })
  )

  it.effect("follows a Schedule, unless an error asks for its own delay", () =>
    Effect.gen(function* () {
      const fail = (attempt) => Effect.fail(attempt === 2 ? { retryAfter: "1 minute" } : "plain")
      const { waits } = yield* retried(fail, { schedule: Schedule.intersect(Schedule.linear(10), Schedule.recurs(4)) })
      expect(waits).toEqual([10, 60_000, 30, 40])
    })
  )

  it.effect.each([
    [30, 5000],
    [0, 5000],
    [NaN, 5000],
    [9000, 9000],
    [Duration.millis(30), 30],
    ["30 millis", 30],
    ["30", 30_000],
    [" 1.5 ", 1500],
    ["Thu, 01 Jan 1970 00:01:00 GMT", 60_000],
    ["Thu Jan  1 00:01:00 1970", 60_000],
    ["Wed, 31 Dec 1969 00:00:00 GMT", 0],
    ["-1", 5000],
    ["soon", 5000]
  ])("takes the wait from retryAfter, but a bare number never shortens it: %j", ([retryAfter, wait]) =>
    Effect.gen(function* () {
      const fail = () => Effect.fail({ retryAfter })
      expect((yield* retried(fail, { retries: 1, schedule: Schedule.spaced(5000) })).waits).toEqual([wait])
    })
  )

  it.effect("keeps its own backoff when retryAfter is a smaller bare number", () =>
    Effect.gen(function* () {
      const { waits } = yield* retried(() => Effect.fail({ retryAfter: 30 }), { retries: 1, delay: 5000 })
      expect(waits[0]).toBeGreaterThanOrEqual(2500)
    })
  )

  it.effect("stops at success, at an error the predicate refuses, and at a defect", () =>
    Effect.gen(function* () {
      const seen = []
      const onRetry = (error, attempt) => Effect.sync(() => seen.push([error, attempt]))
      const { exit } = yield* retried((attempt) => (attempt < 2 ? Effect.fail("no") : Effect.succeed("yes")), {
        onRetry
      })
      expect([exit.value, seen]).toEqual(["yes", [["no", 1]]])
      expect((yield* retried(Effect.fail, { while: (error) => error < 2 })).exit.cause.error.errors).toEqual([1, 2])
      const died = yield* retried((attempt) => (attempt < 2 ? Effect.fail("no") : Effect.die("bug")), {})
      expect(died.exit.cause.defect).toMatchObject({ errors: ["no"], defects: [{ error: "bug", attempt: 2 }] })
    })
  )

  it.effect("ends a wait at once when interrupted, and reports the errors so far", () =>
    Effect.gen(function* () {
      const { exit, unobserved } = yield* watchUnobserved(
        Effect.fork(Effect.fail("no").pipe(Policy.retry({ delay: "1 day" }))).pipe(
          Effect.tap(TestClock.adjust(1)),
          Effect.flatMap(Fiber.interrupt)
        )
      )
      expect([Exit.isInterrupted(exit.value), unobserved[0].errors]).toEqual([true, ["no"]])
    })
  )

  it.effect("gives each attempt the item of its loop", () =>
    Effect.gen(function* () {
      const loop = Parallel.map(["a"], () => Policy.retry(Effect.fail("no"), { retries: 1 }))
      const { failures } = yield* overTime(Effect.flip(loop))
      expect(failures).toMatchObject([1, 2].map((attempt) => ({ item: "a", index: 0, attempt })))
    })
  )

  it.effect("refuses bad options before the first attempt", () =>
    Effect.forEach([{ retries: -1 }, { delay: NaN }, { maxDelay: "soon" }], (options) =>
      Effect.map(defectOf(Policy.retry(Effect.void, options)), (defect) =>
        expect(defect.message).toContain(Object.keys(options)[0])
      )
    )
  )
})

describe("timeout", () => {
  it.effect("starts its clock with the work, not with the queue", () =>
    Effect.gen(function* () {
      const work = Policy.timeout(Effect.as(Effect.sleep(8), "in time"), 10)
      expect(yield* overTime(Parallel.map([1, 2, 3], () => work, { concurrency: 1 }))).toEqual(Array(3).fill("in time"))
    })
  )

  it.effect("passes an error in time through, and leaves no timer", () =>
    Effect.gen(function* () {
      expect(
        yield* Effect.flip(leavingNoTimer(Policy.timeout(Effect.zipRight(turn, Effect.fail("no")), "1 day")))
      ).toBe("no")
    })
  )

  it.effect("reports an error that comes too late", () =>
    Effect.gen(function* () {
      const stubborn = Effect.uninterruptible(Effect.delay(Effect.fail("late"), 20))
      const { exit, unobserved } = yield* watchUnobserved(overTime(stubborn.pipe(Policy.timeout(10))))
      expect([exit.cause.error.message, unobserved[0].errors]).toEqual(["Timed out after 10ms", ["late"]])
    })
  )

  it.effect("adds a failed cleanup to the timeout", () =>
    Effect.gen(function* () {
      const defect = yield* overTime(defectOf(Policy.timeout(Effect.ensuring(Effect.never, Effect.die("cleanup")), 10)))
      expect(defect).toMatchObject({ errors: [{ _tag: "TimeoutException" }], defects: [{ error: "cleanup" }] })
    })
  )
})

describe("fallback and wrapErrors", () => {
  it.effect("fallback keeps both errors, and does not hide a defect", () =>
    Effect.gen(function* () {
      expect(yield* Policy.fallback(Effect.fail("a"), (error) => Effect.succeed(`after ${error}`))).toBe("after a")
      expect((yield* Effect.flip(Policy.fallback(Effect.fail("a"), () => Effect.fail("b")))).errors).toEqual(["a", "b"])
      expect((yield* defectOf(Policy.fallback(Effect.die("bug"), () => Effect.void))).defects).toMatchObject([
        { error: "bug" }
      ])
    })
  )

  it.effect("wrapErrors keeps the original as the cause, and each failure's place", () =>
    Effect.gen(function* () {
      class LoadError extends Data.TaggedError("LoadError") {}
      const wrap = Policy.wrapErrors(() => new LoadError())
      expect(yield* Effect.flip(wrap(Effect.fail("disk")))).toMatchObject({ _tag: "LoadError", cause: "disk" })
      const { failures } = yield* Effect.flip(wrap(Parallel.map(["a"], Effect.fail)))
      expect(failures).toMatchObject([{ item: "a", error: { _tag: "LoadError", cause: "a" } }])
    })
  )
})

it.effect("a late error names the item or task it came from, though its lane has moved on", () =>
  Effect.gen(function* () {
    const rejecters = []
    const slow = Policy.timeout(
      Task.fromPromise(() => new Promise((_, reject) => rejecters.push(reject))),
      5
    )
    const inTask = TaskGroup.run(Effect.flatMap(Task.start(slow, { name: "load" }), Task.outcome))
    const { unobserved } = yield* watchUnobserved(
      overTime(
        Effect.zipRight(
          Parallel.settle(["a", "b"], () => slow, { concurrency: 1 }),
          inTask
        )
      )
    )
    for (const reject of rejecters) reject("late")
    yield* turn
    expect(unobserved.flatMap((failure) => failure.failures)).toMatchObject([
      { item: "a" },
      { item: "b" },
      { name: "load" }
    ])
  })
)
