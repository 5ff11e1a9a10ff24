import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { AggregateFailure } from "./AggregateFailure.js"
import { Exits, ItemControl, type LoopControl, type LoopResult } from "./internal/loop/control.js"
import type { Source } from "./internal/loop/cursor.js"
import type { Options } from "./internal/loop/engine.js"
import { fiberLane } from "./internal/loop/fiberLane.js"
import { collect, concludeLoop, runLoop, settleLoop } from "./internal/loop/run.js"
import { streamLoop, type StreamOptions } from "./internal/loop/stream.js"
import { badOption } from "../shared/options.js"
import { Origin } from "../shared/origin.js"
import type { Cancelled, Token } from "./internal/token.js"
import type { Outcome } from "./Outcome.js"

export type { LoopControl, LoopResult } from "./internal/loop/control.js"
export type { Source } from "./internal/loop/cursor.js"
export type { Options, Progress } from "./internal/loop/engine.js"
export type { StreamOptions } from "./internal/loop/stream.js"

/** What a loop fails with: every failure of its items and its source, or `Cancelled` if it has a token. */
export type LoopError<E, T extends Token | undefined = undefined> =
  AggregateFailure.Of<E> | (T extends Token ? Cancelled : never)

/** Runs `f` on every item and gives the values in input order. Returns only when every started item has ended. */
export const map = <A, B, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  source: Source<A, SE, SR>,
  f: (item: A, index: number) => Effect.Effect<B, E, R>,
  options: Options<T> = {}
): Effect.Effect<Array<B>, LoopError<E | SE, T>, R | SR> =>
  collect<A, B>({ source, options, origin: new Origin(map) }, (keep) =>
    fiberLane((lane) => f(lane.item, lane.index), keep)
  ) as Effect.Effect<Array<B>, LoopError<E | SE, T>>

/**
 * Like `map`, but gives an `Outcome` for each item and fails only if the source does. `onFailure` defaults to
 * `"continue"`. If the loop ends early, the items left are `Cancelled`; those of a source with no size are left out.
 */
export const settle = <A, B, E, R, SE = never, SR = never>(
  source: Source<A, SE, SR>,
  f: (item: A, index: number) => Effect.Effect<B, E, R>,
  options: Options = {}
): Effect.Effect<Array<Outcome<B, E>>, [SE] extends [never] ? never : AggregateFailure.Of<E | SE>, R | SR> =>
  settleLoop<A, B>({ source, options, origin: new Origin(settle) }, (keep) =>
    fiberLane((lane) => f(lane.item, lane.index), keep)
  ) as Effect.Effect<Array<Outcome<B, E>>>

/** Runs `f` on every item and keeps no values, so memory stays flat. An item can end the loop early through `loop`. */
export const forEach = <A, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  source: Source<A, SE, SR>,
  f: (item: A, index: number, loop: LoopControl) => Effect.Effect<unknown, E, R>,
  options: Options<T> = {}
): Effect.Effect<LoopResult, LoopError<E | SE, T>, R | SR> => {
  const origin = new Origin(forEach)
  return Effect.suspend(() => {
    const exits = new Exits()
    const serve = fiberLane<A, unknown>(
      ({ item, index }, loop) =>
        exits.excludes(index) ? Effect.void : f(item, index, new ItemControl(loop, exits, index)),
      () => {}
    )
    return runLoop({ source, options, origin, serve }, (loop, restore) =>
      concludeLoop(loop, restore, () => Effect.succeed(exits.result))
    )
  }) as Effect.Effect<LoopResult, LoopError<E | SE, T>>
}

/**
 * The values as a Stream. The loop runs at most `concurrency + buffer` items ahead of the consumer. Failed items are
 * left out, and the Stream fails with them after its last value; if the consumer leaves first, they go to `Unobserved`.
 */
export const stream = <A, B, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  source: Source<A, SE, SR>,
  f: (item: A, index: number) => Effect.Effect<B, E, R>,
  options: StreamOptions<T> = {}
): Stream.Stream<B, LoopError<E | SE, T>, R | SR> =>
  streamLoop<A, B>({ source, options, origin: new Origin(stream) }, (emit) =>
    fiberLane((lane) => f(lane.item, lane.index), emit)
  ) as Stream.Stream<B, LoopError<E | SE, T>>

/**
 * Folds the items into one accumulator for each lane, so `step` may mutate its own without a lock, and then merges
 * them. Which items share a lane is unspecified: `combine` must be associative and commutative, `initial()` neutral.
 */
export const reduce = <A, S, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  source: Source<A, SE, SR>,
  reducer: {
    readonly initial: () => S
    readonly step: (accumulator: NoInfer<S>, item: A, index: number) => Effect.Effect<NoInfer<S>, E, R>
    readonly combine: (left: NoInfer<S>, right: NoInfer<S>) => NoInfer<S>
  },
  options: Options<T> = {}
): Effect.Effect<S, LoopError<E | SE, T>, R | SR> => {
  const origin = new Origin(reduce)
  return Effect.suspend(() => {
    const partials: Array<S> = []
    const serve = fiberLane<A, S>(
      ({ id, item, index }) =>
        reducer.step(id in partials ? partials[id]! : (partials[id] = reducer.initial()), item, index),
      (accumulator, lane) => void (partials[lane.id] = accumulator)
    )
    const merge = (): S =>
      partials.length === 0 ? reducer.initial() : partials.reduce((left, right) => reducer.combine(left, right))
    return runLoop({ source, options, origin, serve }, (loop, restore) =>
      concludeLoop(loop, restore, () => Effect.sync(merge))
    )
  }) as Effect.Effect<S, LoopError<E | SE, T>>
}

type AnyEffect = Effect.Effect<unknown, unknown, unknown>
// Not `AnyEffect`, from which a generic call written inline would infer that it requires `unknown`.
type SomeEffect = { readonly [Effect.EffectTypeId]: unknown }
type Effects = ReadonlyArray<SomeEffect> | Readonly<Record<string, SomeEffect>>
type Member<All> = All extends ReadonlyArray<infer One> ? One : All[keyof All]
type ErrorOf<One> = One extends Effect.Effect<unknown, infer E, unknown> ? E : never
type ContextOf<One> = One extends Effect.Effect<unknown, unknown, infer R> ? R : never
type Values<All> = { -readonly [K in keyof All]: All[K] extends Effect.Effect<infer A, unknown, unknown> ? A : never }

/**
 * Runs a tuple or record of different effects and gives their values in the same shape. By default all run, all at
 * once, whichever fail. A failure has its effect's `index`, and in a record its key as `name`.
 */
export const invoke = <const All extends Effects, T extends Token | undefined = undefined>(
  effects: All,
  options: Options<T> = {}
): Effect.Effect<Values<All>, LoopError<ErrorOf<Member<All>>, T>, ContextOf<Member<All>>> => {
  const keys = Array.isArray(effects) ? undefined : Object.keys(effects)
  const values = collect<AnyEffect, unknown>(
    {
      source: Object.values(effects) as Array<AnyEffect>,
      options: {
        ...options,
        concurrency: options.concurrency ?? "unbounded",
        onFailure: options.onFailure ?? "continue"
      },
      origin: new Origin(invoke),
      siteOf: (index) => ({ index, name: keys?.[index] })
    },
    (keep) => fiberLane((lane) => lane.item, keep)
  )
  return Effect.map(values, (list) =>
    keys === undefined ? list : Object.fromEntries(keys.map((key, index) => [key, list[index]]))
  ) as Effect.Effect<Values<All>, LoopError<ErrorOf<Member<All>>, T>>
}

/**
 * The numbers from `from` up to, but not including, `to`, made as they are needed. It is empty if `step` leads away
 * from `to`, and endless if `to` is infinite. Throws a RangeError for a `step` of 0 or an argument that is no number.
 */
export const range = (from: number, to: number, step: number = 1): Iterable<number> & { readonly size: number } => {
  if (!Number.isFinite(from)) throw badOption("from", "a finite number", from)
  if (typeof to !== "number" || Number.isNaN(to)) throw badOption("to", "a number", to)
  if (!Number.isFinite(step) || step === 0) throw badOption("step", "a finite number other than 0", step)
  const steps = Math.max(0, Math.ceil((to - from) / step))
  // Rounding can put the last of a fractional step's values on `to` itself.
  const size = steps > 0 && (to - (from + (steps - 1) * step)) * step <= 0 ? steps - 1 : steps
  return {
    size,
    [Symbol.iterator]: (): Iterator<number> => {
      let position = 0
      return {
        next: () =>
          position < size ? { done: false, value: from + position++ * step } : { done: true, value: undefined }
      }
    }
  }
}
