import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { currentSite } from "../currentSite.js"
import { reportUnobserved, unlessInterrupted } from "../deliver.js"
import { describeError } from "../../../shared/describe.js"
import { Origin } from "../../../shared/origin.js"
import { withSpawner } from "../spawner.js"
import { readable } from "../../../shared/thrown.js"
import { answersAbort } from "../abort.js"

/**
 * Runs async code as an effect. Interruption aborts `signal` and does not wait, since a promise cannot be killed; if
 * it rejects afterwards with anything but that abort, `Unobserved` gets the error. A rejection fails with what `catch`
 * makes of it, or else with an `UnknownException` whose `error` is the value thrown.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Policy, Task } from "taskwright"
 *
 * const page = Task.fromPromise((signal) => fetch("https://example.com", { signal }))
 * console.log((await Effect.runPromise(Policy.timeout(page, "5 seconds"))).status)
 * ```
 */
export const fromPromise = <A, E = Cause.UnknownException>(
  evaluate: (signal: AbortSignal) => PromiseLike<A>,
  options: { readonly catch?: ((error: unknown) => E) | undefined } = {}
): Effect.Effect<A, E> => {
  const origin = new Origin(fromPromise)
  const toError = options.catch ?? ((error) => new Cause.UnknownException(error, describeError(error)) as E)
  return Effect.uninterruptibleMask((restore) =>
    withSpawner((spawner) => {
      const { site } = spawner.get(currentSite)
      const controller = new AbortController()
      let result: Effect.Effect<A, E> | undefined
      const wait = Effect.async<void>((resume) => {
        const settle = (next: Effect.Effect<A, E>): void => {
          result = next
          resume(Effect.void)
        }
        new Promise<A>((resolve) => resolve(evaluate(controller.signal))).then(
          (value) => settle(Effect.succeed(value)),
          (thrown: unknown) => {
            const error = readable(thrown)
            if (answersAbort(error, controller.signal)) return
            const rejected = [{ cause: Cause.fail(error), site: { origin } }]
            if (controller.signal.aborted) spawner.with([currentSite, { site }]).spawn(reportUnobserved(rejected))
            else settle(unlessInterrupted(restore, rejected, () => Effect.fail(toError(error))))
          }
        )
      })
      return Effect.matchCauseEffect(restore(wait), {
        onSuccess: () => result!,
        onFailure: (interruption) => result ?? (controller.abort(), Effect.failCause(interruption))
      })
    })
  )
}
