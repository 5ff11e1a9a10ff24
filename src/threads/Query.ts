import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Origin } from "../shared/origin.js"
import type { LoopError, LoopResult, Source } from "../core/Parallel.js"
import type { Context } from "./internal/context.js"
import { Range, ThreadLoop, type Workload } from "./internal/loops.js"
import { workersOf } from "./internal/pool.js"
import type { Step } from "./internal/protocol.js"
import type {
  DataOf,
  Failure,
  MaybeDuration,
  MaybeToken,
  Name,
  NameOf,
  Options,
  PoolError,
  Result,
  StreamOptions,
  Trailing
} from "./internal/types.js"
import type { Pool } from "./Threads.js"

type Giving<Module, A, Wanted> = { [K in Name<Module, A>]: Result<Module[K]> extends Wanted ? K : never }[Name<
  Module,
  A
>]
type Many<A> = Iterable<A> | AsyncIterable<A>
type Member<List> = List extends Many<infer A> ? A : never
type Kept<F, A> = F extends (input: unknown, ...rest: never) => input is infer Narrow ? A & Narrow : A
type Folding<Module, A> = NameOf<Module, (accumulator: never, input: A, context: Context<never>) => unknown>
type FoldData<F> = F extends (accumulator: never, input: never, context: Context<infer Data>) => unknown
  ? Data
  : unknown
type Accumulator<F> = F extends (accumulator: infer S, ...rest: never) => unknown ? S : never

/** How `reduce` folds. Partial results are merged in input order, so `combine` need only be associative. */
export interface Reducer<K, S> {
  /** A neutral accumulator. It is called for each chunk, and `step` may mutate what it gives. */
  readonly initial: () => S
  /** The export that adds a value, in a thread: `(accumulator, value, context) => accumulator`. */
  readonly step: K
  /** Merges two neighbouring accumulators, in the calling thread. */
  readonly combine: (left: S, right: S) => S
}

/**
 * Steps to run on a pool, each named by its export. Nothing runs until one of the last four methods does, and then all
 * the steps of an item run on one thread. `Item` is what the source holds and `A` what the steps have made of it. A
 * failure has the source's item and index, and the step's `name`. A query is immutable, and can be run again.
 */
export interface Query<Module, Item, A, E = never, R = never> {
  /** Replaces each value with what the export gives for it. */
  map<K extends Name<Module, A>>(
    name: K,
    ...options: Trailing<DataOf<Module[K]>, unknown>
  ): Query<Module, Item, Result<Module[K]>, E | Failure<Module[K]>, R>

  /** Keeps the values for which the export gives true. */
  filter<K extends Giving<Module, A, boolean>>(
    name: K,
    ...options: Trailing<DataOf<Module[K]>, unknown>
  ): Query<Module, Item, Kept<Module[K], A>, E | Failure<Module[K]>, R>

  /** Replaces each value with the members of the iterable, or async iterable, that the export gives for it. */
  flatMap<K extends Giving<Module, A, Many<unknown>>>(
    name: K,
    ...options: Trailing<DataOf<Module[K]>, unknown>
  ): Query<Module, Item, Member<Result<Module[K]>>, E | Failure<Module[K]>, R>

  /** The values: in input order, unless `ordered` is false. */
  toArray<T extends MaybeToken = undefined, D extends MaybeDuration = undefined>(
    options?: Omit<StreamOptions<Item, T, D>, "buffer">
  ): Effect.Effect<Array<A>, LoopError<E | PoolError<D>, T>, R>

  /** The values as a Stream, with backpressure. */
  toStream<T extends MaybeToken = undefined, D extends MaybeDuration = undefined>(
    options?: StreamOptions<Item, T, D>
  ): Stream.Stream<A, LoopError<E | PoolError<D>, T>, R>

  /** Folds each chunk in its thread, so only one accumulator for each chunk comes back. */
  reduce<K extends Folding<Module, A>, T extends MaybeToken = undefined, D extends MaybeDuration = undefined>(
    reducer: Reducer<K, NoInfer<Accumulator<Module[K]> & Result<Module[K]>>>,
    ...options: Trailing<FoldData<Module[K]>, Options<Item, T, D>>
  ): Effect.Effect<Result<Module[K]>, LoopError<E | Failure<Module[K]> | PoolError<D>, T>, R>

  /** Runs the export on each value in its thread, and sends nothing back. Any step may use `context.loop`. */
  forAll<K extends Name<Module, A>, T extends MaybeToken = undefined, D extends MaybeDuration = undefined>(
    name: K,
    ...options: Trailing<DataOf<Module[K]>, Options<Item, T, D>>
  ): Effect.Effect<LoopResult, LoopError<E | Failure<Module[K]> | PoolError<D>, T>, R>
}

const flatten = <A>(lists: Iterable<ReadonlyArray<A>>): Array<A> => {
  const values: Array<A> = []
  for (const list of lists) for (const value of list) values.push(value)
  return values
}

const queryOf = <Module, Item, A, E, R>(workload: Workload<A, E, E, R>): Query<Module, Item, A, E, R> => {
  const plus = <B, K extends string & keyof Module>(
    kind: Step["kind"],
    name: K,
    options: { readonly data?: unknown } | undefined
  ): Workload<B, E | Failure<Module[K]>, E, R> => ({
    ...workload,
    steps: [...workload.steps, { kind, name, data: options?.data }]
  })
  // After a filter or a flatMap, each item gives a list of values.
  const lists: Workload<ReadonlyArray<A>, E, E, R> = { ...workload, steps: [...workload.steps] }
  const isOneToOne = workload.steps.every(({ kind }) => kind === "map")
  const query: Query<Module, Item, A, E, R> = {
    map: (name, ...[options]) => queryOf(plus("map", name, options)),
    filter: (name, ...[options]) => queryOf(plus("filter", name, options)),
    flatMap: (name, ...[options]) => queryOf(plus("flatMap", name, options)),
    toArray: (options) => {
      const [origin, isOrdered] = [new Origin(query.toArray), options?.ordered !== false]
      if (isOneToOne) return new ThreadLoop(origin, workload, options).gather("value", isOrdered)
      return Effect.map(new ThreadLoop(origin, lists, options).gather("values", isOrdered), flatten)
    },
    toStream: (options) => {
      const origin = new Origin(query.toStream)
      if (isOneToOne) return new ThreadLoop(origin, workload, options).stream("value")
      return Stream.mapChunks(new ThreadLoop(origin, lists, options).stream("values"), (some) =>
        Chunk.unsafeFromArray(flatten(some))
      )
    },
    reduce: ({ initial, step, combine }, ...[options]) =>
      new ThreadLoop(
        new Origin(query.reduce),
        plus<ReturnType<typeof initial>, typeof step>("fold", step, options),
        options
      ).reduce(initial, combine),
    forAll: (name, ...[options]) =>
      new ThreadLoop(new Origin(query.forAll), plus("map", name, options), options).forEach()
  }
  return query
}

/**
 * A query over an iterable, an async iterable or a Stream, which is pulled a chunk at a time.
 *
 * @example
 * ```ts
 * import { Query, type Threads } from "taskwright/threads"
 *
 * type Work = { isPrime: (n: number) => boolean; square: (n: number) => number }
 *
 * export const squaresOfPrimes = (pool: Threads.Pool<Work>, numbers: Array<number>) =>
 *   Query.from(pool, numbers).filter("isPrime").map("square").toArray()
 * ```
 */
export const from = <Module, A, E = never, R = never>(
  pool: Pool<Module>,
  source: Source<A, E, R>
): Query<Module, A, A, E, R> => queryOf({ workers: workersOf(pool), source, steps: [] })

/** A query over the numbers of `Parallel.range`. Under `reduce` and `forAll`, the threads count through them alone. */
export const range = <Module>(
  pool: Pool<Module>,
  from: number,
  to: number,
  step: number = 1
): Query<Module, number, number> => queryOf({ workers: workersOf(pool), source: new Range(from, to, step), steps: [] })
