import * as Cache from "effect/Cache"
import * as Effect from "effect/Effect"

/**
 * Makes `load` run once for each key, however many ask and whenever. It runs on the first caller's fiber, which is
 * cheaper than `SingleFlight` and as good here, where callers are only ever cancelled together.
 */
export const memoize = <A>(load: (key: string) => Effect.Effect<A>): Effect.Effect<(key: string) => Effect.Effect<A>> =>
  Effect.map(Cache.make({ capacity: Infinity, timeToLive: Infinity, lookup: load }), (cache) => (key) => cache.get(key))
