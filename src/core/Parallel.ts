import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { AggregateFailure } from "./AggregateFailure.js"
import { Exits, ItemControl, type LoopControl, type LoopResult } from "./internal/loop/control.js"
import type { Source } from "./internal/loop/cursor.js"
import { effectLoop } from "./internal/loop/effectLoop.js"
import type { LoopOptions, StreamOptions } from "./internal/loop/options.js"
import { collect, drainLoop, type LoopError, settleLoop } from "./internal/loop/run.js"
import { streamLoop } from "./internal/loop/stream.js"
import { badOption } from "../shared/options.js"
import { Origin } from "../shared/origin.js"
import type { Token } from "./internal/token.js"
import type { Outcome } from "./Outcome.js"
import type { Lane, LaneLoop } from "./internal/loop/engine.js"

export type { LoopControl, LoopResult } from "./internal/loop/control.js"
export type { Source } from "./internal/loop/cursor.js"
export type { LoopOptions, Options, Progress, StreamOptions } from "./internal/loop/options.js"
export type { LoopError } from "./internal/loop/run.js"

const onItem =
  <A, Z>(f: (item: A, index: number) => Z) =>
  (lane: Lane<A>): Z =>
    f(lane.item, lane.index)

/**
 * Runs `f` on every item and gives the values in input order. Returns only when every started item has ended.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Parallel } from "taskwright"
 *
 * const lengths = Parallel.map(["one", "three"], (word) => Effect.succeed(word.length), { concurrency: 4 })
 * console.log(await Effect.runPromise(lengths))
 * ```
 */
export const map = <A, B, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  source: Source<A, SE, SR>,
  f: (item: A, index: number) => Effect.Effect<B, E, R>,
  options: LoopOptions<T> = {}
): Effect.Effect<Array<B>, LoopError<E | SE, T>, R | SR> =>
  Effect.flatMap(effectLoop(new Origin(map), source, onItem(f), options), collect)

/**
 * Like `map`, but gives an `Outcome` for each item and fails only if the source does. `onFailure` defaults to
 * `"continue"`. If the loop ends early, the items left are `Cancelled`; those of a source with no size are left out.
 */
export const settle = <A, B, E, R, SE = never, SR = never>(
  source: Source<A, SE, SR>,
  f: (item: A, index: number) => Effect.Effect<B, E, R>,
  options: LoopOptions = {}
): Effect.Effect<Array<Outcome<B, E>>, [SE] extends [never] ? never : AggregateFailure.Of<E | SE>, R | SR> =>
  Effect.flatMap(effectLoop(new Origin(settle), source, onItem(f), options), settleLoop)

/**
 * Runs `f` on every item and keeps no values, so memory stays flat. An item can end the loop early through `loop`.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Parallel } from "taskwright"
 *
 * const search = Parallel.forEach(Parallel.range(0, Infinity), (n, _, loop) => (n * n > 1000 ? loop.break : Effect.void))
 * console.log((await Effect.runPromise(search)).lowestBreak)
 * ```
 */
export const forEach = <A, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  source: Source<A, SE, SR>,
  f: (item: A, index: number, loop: LoopControl) => Effect.Effect<unknown, E, R>,
  options: LoopOptions<T> = {}
): Effect.Effect<LoopResult, LoopError<E | SE, T>, R | SR> => {
  const origin = new Origin(forEach)
  return Effect.suspend(() => {
    const exits = new Exits()
    const body = ({ item, index }: Lane<A>, loop: LaneLoop<A, E>): Effect.Effect<unknown, E, R> =>
      exits.excludes(index) ? Effect.void : f(item, index, new ItemControl(loop, exits, index))
    return Effect.flatMap(effectLoop(origin, source, body, options), (outline) =>
      drainLoop(outline, () => exits.result)
    )
  })
}

/**
 * The values as a Stream. The loop runs at most `concurrency + buffer` items ahead of the consumer. Failed items are
 * left out, and the Stream fails with them after its last value; if the consumer leaves first, they go to `Unobserved`.
 */
export const stream = <A, B, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  source: Source<A, SE, SR>,
  f: (item: A, index: number) => Effect.Effect<B, E, R>,
  options: LoopOptions<T> & Pick<StreamOptions, "ordered" | "buffer"> = {}
): Stream.Stream<B, LoopError<E | SE, T>, R | SR> =>
  Stream.unwrap(
    Effect.map(effectLoop(new Origin(stream), source, onItem(f), options, ["ordered", "buffer"]), streamLoop)
  )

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
  options: LoopOptions<T> = {}
): Effect.Effect<S, LoopError<E | SE, T>, R | SR> => {
  const origin = new Origin(reduce)
  return Effect.suspend(() => {
    const partials: Array<S> = []
    const body = ({ id, item, index }: Lane<A>): Effect.Effect<S, E, R> =>
      reducer.step(id in partials ? partials[id]! : (partials[id] = reducer.initial()), item, index)
    const merge = (): S =>
      partials.length === 0 ? reducer.initial() : partials.reduce((left, right) => reducer.combine(left, right))
    return Effect.flatMap(effectLoop(origin, source, body, options), (outline) =>
      drainLoop(outline, merge, (accumulator, lane) => void (partials[lane.id] = accumulator))
    )
  })
}

// Not an `Effect` of unknowns, from which a generic call written inline would infer that it requires `unknown`.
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
  options: LoopOptions<T> = {}
): Effect.Effect<Values<All>, LoopError<ErrorOf<Member<All>>, T>, ContextOf<Member<All>>> => {
  const keys = Array.isArray(effects) ? undefined : Object.keys(effects)
  type E = ErrorOf<Member<All>>
  type R = ContextOf<Member<All>>
  const list = Object.values(effects) as Array<Effect.Effect<unknown, E, R>>
  const run = (lane: Lane<Effect.Effect<unknown, E, R>>) => lane.item
  const values = Effect.flatMap(effectLoop(new Origin(invoke), list, run, options), (outline) => {
    const { concurrency = "unbounded", onFailure = "continue" } = outline.options
    const siteOf = (index: number) => ({ index, name: keys?.[index] })
    return collect({ ...outline, options: { ...outline.options, concurrency, onFailure }, siteOf })
  })
  return Effect.map(
    values,
    (all) => (keys === undefined ? all : Object.fromEntries(keys.map((key, index) => [key, all[index]]))) as Values<All>
  )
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
