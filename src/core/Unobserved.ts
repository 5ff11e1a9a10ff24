import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { AggregateFailure } from "./AggregateFailure.js"
import * as internal from "./internal/unobserved.js"

/**
 * Replaces the handler of failures that no caller can receive, which by default logs an error. The handler runs
 * uninterruptibly, so keep it short. If it fails, its error and the failures it was given are logged.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Task, TaskGroup, Unobserved } from "taskwright"
 *
 * const alerts = Unobserved.layer((failure) => Effect.logFatal(failure.message))
 * const app = TaskGroup.run(Effect.zipRight(Task.background(Effect.fail("mail is down")), Effect.sleep(10)))
 * await Effect.runPromise(Effect.provide(app, alerts))
 * ```
 */
export const layer = <R = never>(
  handler: (failure: AggregateFailure<unknown>) => Effect.Effect<unknown, unknown, R>
): Layer.Layer<never, never, R> =>
  Layer.effect(
    internal.CurrentHandler,
    Effect.map(
      Effect.context<R>(),
      (services): internal.Handler =>
        (failure) =>
          Effect.mapInputContext(handler(failure as AggregateFailure<unknown>), (current: Context.Context<never>) =>
            // What the handler itself leaves unobserved goes to the handler before it, not round in a circle.
            Context.merge(Context.omit(internal.CurrentHandler)(current), services)
          )
    )
  )

/** Prints any unobserved failure to stderr and ends the process at once with exit code 1. No finalizer runs. */
export const layerExit: Layer.Layer<never> = layer((failure) =>
  Effect.sync(() => {
    console.error(`Exiting, because nobody observed ${failure.message}`)
    process.exit(1)
  })
)

/** Hands failures to the current handler. For building blocks that hold a failure and have no caller to give it to. */
export const report: (failure: AggregateFailure<unknown>) => Effect.Effect<void> = internal.report
