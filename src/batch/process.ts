// For a program that does nothing but run a batch or a worker, and so may put handlers on its process.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import * as Cancellation from "../core/Cancellation.js"
import * as Unobserved from "../core/Unobserved.js"
import type { Summary } from "./flow/options.js"
import { awaitPendingCallbacks, catchUncaughtErrors } from "./job/uncaughtErrors.js"

/** Catches the job's uncaught errors while the scope is open, and gives a token that `stopping` cancels. */
export const ownProcess = (stopping: Effect.Effect<void>): Effect.Effect<Cancellation.Token, never, Scope.Scope> =>
  Effect.gen(function* () {
    yield* catchUncaughtErrors
    const drain = yield* Cancellation.make()
    yield* Effect.forkScoped(Effect.interruptible(Effect.zipRight(stopping, Cancellation.cancel(drain))))
    return drain
  })

/** How a batch went, all things considered. */
export interface Verdict {
  readonly summary: Summary
  /** How many errors the job threw outside any item's result, on any thread. */
  readonly uncaughtErrors: number
  readonly wasSignalled: boolean
  /** Whether all that was asked for has succeeded. */
  readonly isWell: boolean
}

/**
 * Runs a batch that `stopping` drains and an interruption cancels. Either way it gets to its end, and `report`, which
 * is uninterruptible unless it says otherwise, gets the verdict.
 */
export const runToVerdict = <E, A, E2>(
  stopping: Effect.Effect<void>,
  batch: (tokens: { drain: Cancellation.Token; token: Cancellation.Token }) => Effect.Effect<Summary, E>,
  report: (verdict: Verdict) => Effect.Effect<A, E2>
): Effect.Effect<A, E | E2> =>
  Effect.suspend(() => {
    let uncaughtErrors = 0
    const counting = Unobserved.layer((failure) => {
      uncaughtErrors += failure.defects.length
      return Unobserved.report(failure)
    })
    return Effect.gen(function* () {
      const [drain, token] = [yield* ownProcess(stopping), yield* Cancellation.make()]
      // On a fiber that the interruption does not reach.
      const fiber = yield* Effect.forkDaemon(Effect.interruptible(batch({ drain, token })))
      if (Exit.isFailure(yield* Effect.exit(Effect.interruptible(Fiber.await(fiber)))))
        yield* Cancellation.cancel(token)
      const summary = yield* Effect.flatten(Fiber.await(fiber))
      if (!token.isCancelled) yield* awaitPendingCallbacks
      const isWell = summary.failed + summary.interrupted + uncaughtErrors === 0 && summary.stopped === undefined
      return yield* report({ summary, uncaughtErrors, isWell, wasSignalled: drain.isCancelled || token.isCancelled })
    }).pipe(Effect.uninterruptible, Effect.scoped, Effect.provide(counting))
  })
