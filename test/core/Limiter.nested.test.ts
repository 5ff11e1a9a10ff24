import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Logger, TestClock } from "effect"
import { Limiter, Parallel, Task, TaskGroup } from "taskwright"
import { defectOf, leavingNoTimer, overTime } from "../support/effects.js"
import { perSecond, setUp } from "../support/limiter.js"

describe("re-entering", () => {
  it.effect("a full limiter is a named defect, also from a nested loop", () =>
    Effect.gen(function* () {
      const limiter = yield* Limiter.make({ concurrency: 1 })
      const inner = limiter.run(Effect.void)
      expect(yield* defectOf(limiter.run(inner))).toBeInstanceOf(Limiter.LimiterReentered)
      const nested = yield* defectOf(limiter.run(Parallel.map([1], () => inner)))
      expect(nested.defects[0].error._tag).toBe("LimiterReentered")
      expect(yield* limiter.counts).toEqual({ running: 0, waiting: 0, keys: 0 })
    })
  )

  it.effect("a full key names it, while another key or another limiter is fine", () =>
    Effect.gen(function* () {
      const limiter = yield* Limiter.make({ perKey: { concurrency: 1 } })
      const other = yield* Limiter.make({ concurrency: 1 })
      const nest = (key) => limiter.run(other.run(limiter.run(Effect.succeed("in"), { key })), { key: "a" })
      expect(yield* nest("b")).toBe("in")
      expect((yield* defectOf(nest("a"))).message).toMatch(/^A call with key "a" re-entered a limiter that is full/)
    })
  )

  it.effect("with room waits for the rate, ahead of a waiter that needs the outer call's slot", () =>
    Effect.gen(function* () {
      const { limiter, began, call, note } = yield* setUp({ concurrency: 2, rate: perSecond(2) })
      yield* call("early")
      yield* Effect.fork(limiter.run(Effect.delay(limiter.run(note("inner")), 10)))
      yield* call("heavy", 0, { weight: 2 })
      yield* TestClock.adjust(2000)
      expect(began).toEqual({ early: 0, inner: 1000, heavy: 2000 })
    })
  )

  it.effect("is over for a fiber that outlives the call that forked it", () =>
    Effect.gen(function* () {
      const { limiter, began, call, note } = yield* setUp({ concurrency: 1 })
      const late = yield* limiter.run(Effect.fork(Effect.delay(limiter.run(note("late")), 10)))
      yield* call("holder", 100)
      yield* TestClock.adjust(100)
      expect(yield* Fiber.await(late)).toEqual(Exit.void)
      expect(began.late).toBe(100)
    })
  )

  it.effect("waits for a slot that another call will free, ahead of the queue", () =>
    Effect.gen(function* () {
      const { limiter, began, call, note } = yield* setUp({ concurrency: 2 })
      yield* call("other", 100)
      yield* Effect.fork(limiter.run(Effect.delay(limiter.run(Effect.zipRight(note("inner"), Effect.sleep(5))), 10)))
      yield* TestClock.adjust(1)
      yield* call("urgent", 0, { priority: 9 })
      yield* TestClock.adjust(200)
      expect(began).toEqual({ other: 0, inner: 100, urgent: 105 })
    })
  )

  it.effect("fails only the call that closes the circle, and a heavy waiter blocks no light one", () =>
    Effect.gen(function* () {
      const limiter = yield* Limiter.make({ concurrency: 3 })
      const nest = (after, weight) =>
        Effect.exit(limiter.run(Effect.delay(limiter.run(Effect.void, { weight }), after)))
      const tagsOf = (calls) =>
        Effect.map(overTime(Effect.all(calls, { concurrency: 3 })), (exits) =>
          exits.map((exit) => exit.cause?.defect._tag)
        )
      expect(yield* tagsOf([nest(1, 2), nest(2, 1)])).toEqual([undefined, undefined])
      expect(yield* tagsOf([nest(1, 1), nest(3, 1), nest(2, 1)])).toEqual([undefined, "LimiterReentered", undefined])
    })
  )

  it.effect("is a defect once a lowered limit leaves no slot to wait for", () =>
    Effect.gen(function* () {
      const { limiter, call } = yield* setUp({ concurrency: 2 })
      yield* call("other", Infinity)
      const nested = yield* Effect.fork(limiter.run(limiter.run(Effect.void)))
      yield* TestClock.adjust(1)
      yield* limiter.adjust({ concurrency: 1 })
      expect((yield* defectOf(Fiber.join(nested)))._tag).toBe("LimiterReentered")
    })
  )
})

describe("a task started inside a call", () => {
  it.effect.each([1, 2])("queues, at concurrency %i", (concurrency) =>
    Effect.gen(function* () {
      const limiter = yield* Limiter.make({ concurrency })
      const depths = []
      const visit = (depth) =>
        limiter.run(
          Effect.gen(function* () {
            depths.push(depth)
            if (depth < 2) yield* Effect.replicateEffect(Task.start(visit(depth + 1)), 2)
            yield* Effect.sleep(2)
          })
        )
      yield* overTime(TaskGroup.run(visit(0)))
      expect(depths).toEqual([0, 1, 1, 2, 2, 2, 2])
    })
  )

  const started = (limiter) => Task.start(limiter.run(Effect.void))
  it.effect.each([
    ["joins it", (limiter) => Effect.flatMap(started(limiter), Task.join)],
    ["joins it later", (limiter) => Effect.flatMap(started(limiter), (task) => Effect.delay(Task.join(task), 10))],
    ["waits for all", (limiter) => Effect.flatMap(started(limiter), (task) => Task.whenAll([task]))],
    ["runs its group", (limiter) => TaskGroup.run(started(limiter))]
  ])("is a named defect if the call %s", ([, body]) =>
    Effect.gen(function* () {
      const limiter = yield* Limiter.make({ concurrency: 1 })
      const defect = yield* overTime(defectOf(TaskGroup.run(limiter.run(body(limiter)))))
      expect(defect.defects[0].error._tag).toBe("LimiterReentered")
      expect(yield* limiter.counts).toEqual({ running: 0, waiting: 0, keys: 0 })
    })
  )

  it.effect("is no defect in the background of the call's own group, and leaves no timer", () =>
    leavingNoTimer(
      Effect.gen(function* () {
        const limiter = yield* Limiter.make({ concurrency: 1 })
        const failures = []
        const onFailure = (failure) => Effect.sync(() => failures.push(failure))
        const body = Effect.zipRight(Task.background(limiter.run(Effect.void), { onFailure }), Effect.sleep(10))
        yield* overTime(limiter.run(TaskGroup.run(body)))
        expect(failures).toEqual([])
      })
    )
  )

  it.effect("is warned of, once, if the call waits for it in a way that cannot be seen", () =>
    Effect.gen(function* () {
      const lines = []
      const logger = Logger.replace(
        Logger.defaultLogger,
        Logger.make(({ message }) => lines.push(String(message)))
      )
      const limiter = yield* Effect.provide(Limiter.make({ concurrency: 1 }), logger)
      const done = yield* Deferred.make()
      const inner = Task.start(limiter.run(Deferred.succeed(done, 1)))
      yield* Effect.fork(TaskGroup.run(limiter.run(Effect.zipRight(inner, done))))
      yield* TestClock.adjust(4999)
      expect(lines).toEqual([])
      yield* TestClock.adjust("1 minute")
      expect(lines).toEqual([expect.stringContaining("limit only the innermost calls")])
    })
  )
})
