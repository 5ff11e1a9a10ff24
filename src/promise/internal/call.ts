import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import { answersAbort, AsyncContext, withSpawner } from "../../core/kernel.js"
import * as Policy from "../../core/Policy.js"
import * as Task from "../../core/Task.js"

/** What async code throws or rejects with. It has no type: any value will do. */
export type Rejection = unknown

/** Async code that can be told to stop. */
export type Body<A> = (signal: AbortSignal) => PromiseLike<A> | A

/**
 * Runs async code, in the async context of this call, as an effect that fails with the very value thrown. Interruption
 * aborts its signal, with the reason of `options.signal` if that has one, and then waits for it to settle. Only
 * `timeout` walks away from it.
 */
export const call = <A>(
  body: Body<A>,
  options: { readonly signal?: AbortSignal | undefined; readonly timeout?: Duration.DurationInput | undefined },
  context: AsyncContext = new AsyncContext()
): Effect.Effect<A, Rejection> =>
  Effect.uninterruptibleMask((restore) =>
    withSpawner((spawner) => {
      const controller = new AbortController()
      const attempt = Task.fromPromise(
        async (timedOut) => {
          timedOut.addEventListener("abort", () => controller.abort(timedOut.reason))
          controller.signal.throwIfAborted()
          return context.run(() => body(controller.signal))
        },
        { catch: identity }
      )
      const { ended } = spawner.start(
        options.timeout === undefined ? attempt : Policy.timeout(attempt, options.timeout)
      )
      return Effect.flatMap(Effect.exit(restore(ended.await)), (waited) => {
        if (Exit.isSuccess(waited)) return waited.value
        controller.abort(options.signal?.reason)
        return Effect.flatMap(ended.await, (exit) =>
          Exit.isFailure(exit) && answersAbort(Cause.squash(exit.cause), controller.signal)
            ? Exit.failCause(waited.cause)
            : exit
        )
      })
    })
  )
