import * as Effect from "effect/Effect"
import * as SingleFlight from "../../core/SingleFlight.js"
import { type Body, call } from "./call.js"
import { type CallOptions, runGuarded, unwrap } from "./run.js"

/** Shares runs between callers with the same key. */
export interface Flight<in K, in out A> {
  /**
   * Calls `body`, or joins the call under way for this key, and gives its value or rejection. A caller whose signal
   * aborts leaves the others alone; the last to leave aborts `body` and waits for it to settle.
   */
  run(key: K, body: Body<A>, options?: CallOptions): Promise<A>
  /** Makes the next call for `key` run anew. */
  invalidate(key: K): void
}

/** Makes a place to share runs, as `singleFlight<string, User>()`. With a `timeToLive` it also keeps successes. */
export const singleFlight = <K, A>(options: SingleFlight.Options = {}): Flight<K, A> => {
  const flight = unwrap(Effect.runSyncExit(SingleFlight.make<K, A, unknown>(options)))
  return {
    run(key, body, callOptions = {}) {
      return runGuarded(callOptions, flight.run(key, call(body, {})))
    },
    invalidate: (key) => Effect.runSync(flight.invalidate(key))
  }
}
