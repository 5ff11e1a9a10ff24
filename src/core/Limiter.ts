import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { badOption, durationMillis, wholeNumber } from "../shared/options.js"
import { Admission } from "./internal/limiter/admission.js"
import { boundsByKey, boundsOf, type Limits } from "./internal/limiter/budget.js"
import { DeadlockDetector } from "./internal/limiter/deadlock.js"
import { LimiterFull } from "./internal/limiter/errors.js"
import { Permit, priorityBound } from "./internal/limiter/permit.js"
import { runLimited } from "./internal/limiter/run.js"
import { withSpawner } from "./internal/spawner.js"

export type { Limits, Rate } from "./internal/limiter/budget.js"
export { LimiterFull, LimiterReentered } from "./internal/limiter/errors.js"

/** The limits on all calls together, and on the calls of each key. */
export interface Options<in K = unknown> extends Limits {
  /** Applies to each key separately. A function is asked when a key comes into use. Calls with no key are exempt. */
  readonly perKey?: Limits | ((key: K) => Limits) | undefined
}

/** The options that only `make` takes, since each adds an error to the type of `run`. */
export interface MakeOptions<in K = unknown> extends Options<K> {
  /** The most calls that may wait. One more fails at once with `LimiterFull`. Default: no limit. */
  readonly maxWaiting?: number | undefined
}

/** What one call counts as. */
export interface RunOptions<out K = unknown> {
  /** Whose `perKey` limits and pauses apply. Keys are compared as by `Equal.equals`. */
  readonly key?: K | undefined
  /** How much of each concurrency and rate it takes: a whole number, 1 by default. Above a limit, it is a defect. */
  readonly weight?: number | undefined
  /** Among waiting calls, the highest starts first. Default: 0. */
  readonly priority?: number | undefined
}

/** A limiter's load at one moment. */
export interface Counts {
  /** Calls admitted and not yet ended. */
  readonly running: number
  readonly waiting: number
  /** Keys with a call, a pause, or a start that still counts against their rate. Others are forgotten. */
  readonly keys: number
}

/** Limits shared by any number of loops and tasks. `K` is the type of its keys, and `Refusal` of its own errors. */
export interface Limiter<in out K = unknown, out Refusal = never> {
  /**
   * Waits until every limit allows it, then runs `effect`. Calls start by priority and then by arrival, except that a
   * call held back by its own key delays no other key. A call interrupted while it waits spends nothing. A call that
   * could never start, because the calls holding the slots wait for it, dies with `LimiterReentered`.
   */
  readonly run: <A, E, R>(effect: Effect.Effect<A, E, R>, options?: RunOptions<K>) => Effect.Effect<A, E | Refusal, R>
  /** Admits no call, or none with `key`, for `duration`. Returns at once, and never shortens an earlier pause. */
  readonly pause: (duration: Duration.DurationInput, key?: K) => Effect.Effect<void>
  /** Replaces the options given and keeps the others. Running calls go on; a waiter now too heavy to ever fit dies. */
  readonly adjust: (options: Options<K>) => Effect.Effect<void>
  /** The load right now. */
  readonly counts: Effect.Effect<Counts>
}

const checkPriority = (priority: number): number => {
  if (typeof priority === "number" && Math.abs(priority) < priorityBound) return priority
  throw badOption("priority", "a number between -2^52 and 2^52", priority)
}

/**
 * Makes a limiter. It needs no scope: it has a timer only while a call waits.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Limiter, Parallel } from "taskwright"
 *
 * export const program = Effect.gen(function* () {
 *   const database = yield* Limiter.make({ concurrency: 3, rate: { limit: 100, per: "1 second" } })
 *   yield* Parallel.forEach(Parallel.range(0, 20), () => database.run(Effect.sleep("20 millis")))
 * })
 * ```
 */
export function make<K = unknown>(options?: Options<K> & { readonly maxWaiting?: undefined }): Effect.Effect<Limiter<K>>
/** With `maxWaiting`, a call can fail with `LimiterFull`. */
export function make<K = unknown>(options: MakeOptions<K>): Effect.Effect<Limiter<K, LimiterFull>>
export function make<K>(options: MakeOptions<K> = {}): Effect.Effect<Limiter<K, LimiterFull>> {
  return Effect.clockWith((clock) =>
    withSpawner((spawner) => {
      if (typeof options !== "object") throw badOption("options", "like { concurrency: 2 }", options)
      const maxWaiting = options.maxWaiting === undefined ? Infinity : wholeNumber("maxWaiting", options.maxWaiting, 0)
      const admission = new Admission(spawner, clock)
      const parts = { admission, deadlocks: new DeadlockDetector(admission, spawner, clock) }
      const limiter: Limiter<K, LimiterFull> = {
        run: (effect, { key, weight = 1, priority = 0 } = {}) => {
          const permit = (): Permit => {
            wholeNumber("weight", weight, 0)
            checkPriority(priority)
            return new Permit(admission.queueOf(key), weight, weight, priority)
          }
          const refused = () => Effect.fail(new LimiterFull({ key, maxWaiting }))
          return runLimited(parts, { permit, maxWaiting, refused }, effect)
        },
        pause: (duration, key) => Effect.sync(() => admission.pause(durationMillis("duration", duration), key)),
        adjust: ({ perKey, ...limits }) =>
          Effect.sync(() => {
            const overall = boundsOf(limits, admission.overall.bounds, "")
            admission.adjust(overall, perKey === undefined ? perKey : boundsByKey(perKey))
            parts.deadlocks.recheck()
          }),
        counts: Effect.sync(() => {
          admission.advance()
          return { running: admission.starting + admission.running, waiting: admission.waiting, keys: admission.keys }
        })
      }
      return Effect.as(limiter.adjust(options), limiter)
    })
  )
}
