import * as Effect from "effect/Effect"
import * as SingleFlight from "../../core/SingleFlight.js"

/** Shares each key's result with every caller, for as long as the check lasts. */
export const sharedResults = <A>(): Effect.Effect<SingleFlight.SingleFlight<string, A>> =>
  SingleFlight.make<string, A>({ timeToLive: Infinity, capacity: "unbounded" })

/** Makes `load` run once for each key, however many ask and whenever. */
export const memoize = <A>(load: (key: string) => Effect.Effect<A>): Effect.Effect<(key: string) => Effect.Effect<A>> =>
  Effect.map(sharedResults<A>(), (results) => (key) => {
    const loading = Effect.suspend(() => load(key))
    return results.run(key, loading)
  })
