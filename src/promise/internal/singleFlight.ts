import * as Effect from "effect/Effect"
import * as SingleFlight from "../../core/SingleFlight.js"
import type { Body, Rejection } from "./call.js"
import { callNested, runNested } from "./nesting.js"
import { type CallOptions, unwrap } from "./run.js"

/** Shares runs between callers with the same key. */
export interface Flight<in K, in out A> {
  /**
   * Calls `body`, or joins the call under way for this key, and gives its value or rejection. A caller whose signal
   * aborts leaves the others alone; the last to leave aborts `body` and waits for it to settle. A body that
   * awaits its own key gets `SingleFlightReentered`.
   */
  run(key: K, body: Body<A>, options?: CallOptions): Promise<A>
  /** Makes the next call for `key` run anew. */
  invalidate(key: K): void
}

/**
 * Makes a place to share runs, as `singleFlight<string, User>()`. With a `timeToLive` it also keeps successes.
 *
 * @example
 * ```ts
 * import { singleFlight } from "taskwright/promise"
 *
 * const pages = singleFlight<string, string>({ timeToLive: "1 minute" })
 * export const read = (url: string) => pages.run(url, async (signal) => (await fetch(url, { signal })).text())
 * ```
 */
export const singleFlight = <K, A>(options: SingleFlight.Options = {}): Flight<K, A> => {
  const flight = unwrap(Effect.runSyncExit(SingleFlight.make<K, A, Rejection>(options)))
  return {
    run(key, body, callOptions = {}) {
      return runNested(callOptions, flight.run(key, callNested(body, {})))
    },
    invalidate: (key) => Effect.runSync(flight.invalidate(key))
  }
}
