import { Cause, Effect, Exit, Fiber, Logger, TestClock } from "effect"
import { Unobserved } from "taskwright"
import { expect } from "vitest"

/** Runs `effect` and gives its exit, with every aggregate that reached `Unobserved` meanwhile (and later). */
export const watchUnobserved = (effect) =>
  Effect.suspend(() => {
    const unobserved = []
    return Effect.exit(effect).pipe(
      Effect.provide(Unobserved.layer((failure) => Effect.sync(() => unobserved.push(failure)))),
      Effect.map((exit) => ({ exit, unobserved }))
    )
  })

/** The defect that `effect` dies with. */
export const defectOf = (effect) =>
  Effect.map(Effect.exit(effect), (exit) => {
    const [defect] = Exit.isFailure(exit) ? Cause.defects(exit.cause) : []
    if (defect === undefined) throw new Error(`Expected a defect, got ${JSON.stringify(exit)}`)
    return defect
  })

/** Yields until `condition()` holds. */
export const until = (condition) =>
  Effect.suspend(() => (condition() ? Effect.void : Effect.zipRight(turn, until(condition))))

/** One turn of the event loop, in which every fiber that can run does. */
export const turn = Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))

/** Runs `effect` while an hour of test time passes. */
export const overTime = (effect) =>
  Effect.flatMap(Effect.fork(effect), (fiber) => Effect.zipRight(TestClock.adjust("1 hour"), Fiber.join(fiber)))

/** Runs `effect`, and fails the test if a sleep that it began is still pending when it ends. */
export const leavingNoTimer = (effect) =>
  Effect.clockWith((clock) => {
    let pending = 0
    const sleep = (duration) =>
      Effect.acquireUseRelease(
        Effect.sync(() => pending++),
        () => clock.sleep(duration),
        () => Effect.sync(() => pending--)
      )
    const check = Effect.sync(() => expect(pending, "pending timers").toBe(0))
    return Effect.ensuring(Effect.withClock(effect, Object.assign(Object.create(clock), { sleep })), check)
  })

/** Runs `effect` with its log lines going to `logs`. */
export const loggingTo = (logs, effect) =>
  Effect.provide(
    effect,
    Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ message }) => logs.push(String(message)))
    )
  )
