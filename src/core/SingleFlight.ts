import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { stopwatch } from "./internal/alarm.js"
import { concurrencyLimit, durationMillis } from "../shared/options.js"
import { Origin } from "../shared/origin.js"
import { Flights } from "./internal/flights.js"
import { TtlCache } from "./internal/ttlCache.js"

export { SingleFlightReentered } from "./internal/flights.js"

/** Whether values outlast the run that made them. */
export interface Options {
  /** How long a success is given to later callers, from when it came. Failures are never kept. Default: 0. */
  readonly timeToLive?: Duration.DurationInput | undefined
  /** The most values kept; the one used longest ago goes first. Default: 1,000. */
  readonly capacity?: number | "unbounded" | undefined
}

/** Shares runs between callers. A caller may get another's result, so `A` and `E` are fixed along with the key's type. */
export interface SingleFlight<in K, in out A, in out E = never> {
  /**
   * Runs `effect`, or joins the run under way for an equal key (as by `Equal.equals`), and gives its value or failure.
   * The run has its own fiber, with the first caller's services. A caller that is interrupted leaves the others alone;
   * the last to leave cancels the run and waits for its cleanup, and a failure then goes to `Unobserved`.
   */
  readonly run: <R>(key: K, effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  /** Makes the next call for `key` run anew. A run under way goes on for the callers it has, and its value is not kept. */
  readonly invalidate: (key: K) => Effect.Effect<void>
}

/**
 * Makes a place to share runs, as `make<string, User, DbError>()`. It needs no scope: a run ends with its callers.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Parallel, SingleFlight } from "taskwright"
 *
 * const loadName = (id: number) => Effect.delay(Effect.succeed(`user-${id}`), 10)
 *
 * export const twoLoads = Effect.flatMap(SingleFlight.make<number, string>(), (names) =>
 *   Parallel.map([7, 7, 8], (id) => names.run(id, loadName(id)))
 * )
 * ```
 */
export const make = <K, A, E = never>(options: Options = {}): Effect.Effect<SingleFlight<K, A, E>> =>
  Effect.clockWith((clock) =>
    Effect.sync(() => {
      const { timeToLive = 0, capacity = 1000 } = options
      const most = concurrencyLimit(capacity, "capacity")
      const flights = new Flights<K, A, E>(
        new TtlCache(durationMillis("timeToLive", timeToLive), most, stopwatch(clock))
      )
      const run: SingleFlight<K, A, E>["run"] = (key, effect) => flights.run(key, effect, new Origin(run))
      return { run, invalidate: (key) => Effect.sync(() => flights.invalidate(key)) }
    })
  )
