import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { type Bounds, boundsOf, type Limits, noBounds } from "./internal/limiter/budget.js"
import { Admission } from "./internal/limiter/admission.js"
import { runLimited } from "./internal/limiter/run.js"
import { badOption, durationMillis, wholeNumber } from "../shared/options.js"
import { withSpawner } from "./internal/spawner.js"

export type { Limits, Rate } from "./internal/limiter/budget.js"
export { LimiterReentered } from "./internal/limiter/admission.js"

/** The limits on all calls together, and on the calls of each key. */
export interface Options<in K = unknown> extends Limits {
  /** Applies to each key separately. A function is asked when a key comes into use. Calls with no key are exempt. */
  readonly perKey?: Limits | ((key: K) => Limits) | undefined
}

/** What one call counts as. */
export interface RunOptions<out K = unknown> {
  /** Whose `perKey` limits and pauses apply. Keys are compared as by `Equal.equals`. */
  readonly key?: K | undefined
  /** How much of each concurrency and rate it takes: a whole number, 1 by default. Above a limit, it is a defect. */
  readonly weight?: number | undefined
}

/** A limiter's load at one moment. */
export interface Counts {
  /** Calls admitted and not yet ended. */
  readonly running: number
  readonly waiting: number
  /** Keys with a call, a pause, or a start that still counts against their rate. Others are forgotten. */
  readonly keys: number
}

/** Limits shared by any number of loops and tasks. `K` is the type of its keys. */
export interface Limiter<in out K = unknown> {
  /**
   * Waits until every limit allows it, then runs `effect`. First come, first served, except that a call held back by
   * its own key delays no other key. A call interrupted while it waits spends nothing. A call from inside another of
   * the same limiter never waits for a slot: if none is free, it dies with `LimiterReentered`.
   */
  readonly run: <A, E, R>(effect: Effect.Effect<A, E, R>, options?: RunOptions<K>) => Effect.Effect<A, E, R>
  /** Admits no call, or none with `key`, for `duration`. Returns at once, and never shortens an earlier pause. */
  readonly pause: (duration: Duration.DurationInput, key?: K) => Effect.Effect<void>
  /** Replaces the options given and keeps the others. Running calls go on; a waiter now too heavy to ever fit dies. */
  readonly adjust: (options: Options<K>) => Effect.Effect<void>
  /** The load right now. */
  readonly counts: Effect.Effect<Counts>
}

const keyBounds = (limits: Limits): Bounds => {
  if (typeof limits !== "object" || limits === null) throw badOption("perKey", "limits like { concurrency: 2 }", limits)
  return boundsOf(limits, noBounds, "perKey.")
}

const boundsByKey = <K>(perKey: Limits | ((key: K) => Limits)): ((key: unknown) => Bounds) => {
  if (typeof perKey === "function") return (key) => keyBounds(perKey(key as K))
  const bounds = keyBounds(perKey)
  return () => bounds
}

/** Makes a limiter. It needs no scope: its one timer exists only while a call waits. */
export const make = <K = unknown>(options: Options<K> = {}): Effect.Effect<Limiter<K>> =>
  Effect.clockWith((clock) =>
    withSpawner((spawner) => {
      const admission = new Admission(spawner, clock)
      const limiter: Limiter<K> = {
        run: (effect, { key, weight = 1 } = {}) =>
          Effect.suspend(() => runLimited(admission, key, wholeNumber("weight", weight, 0), effect)),
        pause: (duration, key) => Effect.sync(() => admission.pause(durationMillis("duration", duration), key)),
        adjust: ({ perKey, ...limits }) =>
          Effect.sync(() =>
            admission.adjust(
              boundsOf(limits, admission.overall.bounds, ""),
              perKey === undefined ? perKey : boundsByKey(perKey)
            )
          ),
        counts: Effect.sync(() => {
          admission.advance()
          return { running: admission.starting + admission.running, waiting: admission.waiting, keys: admission.keys }
        })
      }
      return Effect.as(limiter.adjust(options), limiter)
    })
  )
