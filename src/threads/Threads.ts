import type { Tag } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { AggregateFailure } from "../core/AggregateFailure.js"
import type { Cancelled, Token } from "../core/Cancellation.js"
import { cutByToken } from "../core/kernel.js"
import { Origin } from "../shared/origin.js"
import type { Outcome } from "../core/Outcome.js"
import type { LoopError, LoopResult, Source } from "../core/Parallel.js"
import { timeoutMillisOf } from "./internal/chunkRequest.js"
import type { Context } from "./internal/context.js"
import type { WorkerFailed } from "./internal/errors.js"
import { withThread } from "./internal/lease.js"
import { Range, ThreadLoop, type Workload } from "./internal/loops.js"
import { openWorkerPool, type PoolOptions, workerPools } from "./internal/pool.js"
import type {
  DataOf,
  Failure,
  Input,
  MaybeDuration,
  MaybeToken,
  Name,
  Options,
  PoolError,
  Result,
  RunOptions,
  Steps,
  StreamOptions,
  Trailing
} from "./internal/types.js"
import type { WorkerPool } from "./internal/workerPool.js"

export type { Context, LoopControl } from "./internal/context.js"
export { NotCloneable, WorkerFailed } from "./internal/errors.js"
export type { PoolOptions } from "./internal/pool.js"
export type { Options, PoolError, RunOptions, StreamOptions } from "./internal/types.js"

declare const ModuleTypeId: unique symbol

/**
 * Threads that have each loaded one module, whose exports are called as `(input, context)`. A thread runs one item at
 * a time and keeps its module's state between them. Inputs and results are copied by structured cloning.
 *
 * Cancelling an item aborts its signal and interrupts its Effect. If it has not ended after the pool's `grace`, its
 * thread is ended and replaced. A call returns only after that.
 */
export interface Pool<Module> {
  /** Only for inference. */
  readonly [ModuleTypeId]?: Module
  /** The most threads it has at once. */
  readonly size: number

  /** Runs one item on the next free thread. Each call is a message each way, so use `map` for many small items. */
  run<K extends Name<Module>, T extends MaybeToken = undefined, D extends MaybeDuration = undefined>(
    name: K,
    input: Input<Module[K]>,
    ...options: Trailing<DataOf<Module[K]>, RunOptions<T, D>>
  ): Effect.Effect<Result<Module[K]>, Failure<Module[K]> | PoolError<D> | (T extends Token ? Cancelled : never)>

  /** As `Parallel.map`: the values in input order, or every failure, each with its item. */
  map<
    K extends Name<Module>,
    A extends Input<Module[K]>,
    SE = never,
    SR = never,
    T extends MaybeToken = undefined,
    D extends MaybeDuration = undefined
  >(
    name: K,
    source: Source<A, SE, SR>,
    ...options: Trailing<DataOf<Module[K]>, Options<A, T, D>>
  ): Effect.Effect<Array<Result<Module[K]>>, LoopError<Failure<Module[K]> | PoolError<D> | SE, T>, SR>

  /** As `Parallel.settle`: an `Outcome` for each item. `onFailure` defaults to `"continue"`. */
  settle<
    K extends Name<Module>,
    A extends Input<Module[K]>,
    SE = never,
    SR = never,
    D extends MaybeDuration = undefined
  >(
    name: K,
    source: Source<A, SE, SR>,
    ...options: Trailing<DataOf<Module[K]>, Options<A, MaybeToken, D>>
  ): Effect.Effect<
    Array<Outcome<Result<Module[K]>, Failure<Module[K]> | PoolError<D>>>,
    [SE] extends [never] ? never : AggregateFailure.Of<Failure<Module[K]> | PoolError<D> | SE>,
    SR
  >

  /** As `Parallel.forEach`: no values come back, and an item can end the loop through `context.loop`. */
  forEach<
    K extends Name<Module>,
    A extends Input<Module[K]>,
    SE = never,
    SR = never,
    T extends MaybeToken = undefined,
    D extends MaybeDuration = undefined
  >(
    name: K,
    source: Source<A, SE, SR>,
    ...options: Trailing<DataOf<Module[K]>, Options<A, T, D>>
  ): Effect.Effect<LoopResult, LoopError<Failure<Module[K]> | PoolError<D> | SE, T>, SR>

  /** `forEach` over the numbers from `from` up to, but not including, `to`. The threads count through them alone. */
  for<K extends Name<Module, number>, T extends MaybeToken = undefined, D extends MaybeDuration = undefined>(
    name: K,
    from: number,
    to: number,
    ...options: Trailing<
      DataOf<Module[K]>,
      Omit<Options<number, T, D>, "transfer"> & { readonly step?: number | undefined }
    >
  ): Effect.Effect<LoopResult, LoopError<Failure<Module[K]> | PoolError<D>, T>>

  /** As `Parallel.stream`: the values as a Stream, at most `concurrency + buffer` items ahead of its consumer. */
  stream<
    K extends Name<Module>,
    A extends Input<Module[K]>,
    SE = never,
    SR = never,
    T extends MaybeToken = undefined,
    D extends MaybeDuration = undefined
  >(
    name: K,
    source: Source<A, SE, SR>,
    ...options: Trailing<DataOf<Module[K]>, StreamOptions<A, T, D>>
  ): Stream.Stream<Result<Module[K]>, LoopError<Failure<Module[K]> | PoolError<D> | SE, T>, SR>
}

/** The methods do not use `this`, so they can be passed around. */
const poolOf = <Module>(workers: WorkerPool): Pool<Module> => {
  type WithData = { readonly data?: unknown }
  const stepsOf = <K extends string & keyof Module>(
    name: K,
    options?: WithData
  ): Steps<Result<Module[K]>, Failure<Module[K]>> => [{ kind: "map", name, data: options?.data }]
  const loop = <K extends string & keyof Module, T extends MaybeToken, D extends MaybeDuration, SE = never, SR = never>(
    method: "map" | "settle" | "forEach" | "for" | "stream",
    name: K,
    source: Workload<never, never, SE, SR>["source"],
    options: (StreamOptions<never, T, D> & WithData) | undefined
  ) => new ThreadLoop(new Origin(pool[method]), { workers, source, steps: stepsOf(name, options) }, options)
  const pool: Pool<Module> = {
    size: workers.settings.size,
    run: (name, input, ...[options]) => {
      const site = { name, item: input, origin: new Origin(pool.run) }
      const result = Effect.suspend(() => {
        timeoutMillisOf(options ?? {})
        workers.check(name)
        return withThread(workers, (call) =>
          call({ timeout: options?.timeout, transfer: options?.transfer, steps: stepsOf(name, options), input, site })
        )
      })
      return cutByToken(site.origin, result, options?.token)
    },
    map: (name, source, ...[options]) => loop("map", name, source, options).gather("value"),
    settle: (name, source, ...[options]) => loop("settle", name, source, options).settle(),
    forEach: (name, source, ...[options]) => loop("forEach", name, source, options).forEach(),
    for: (name, from, to, ...[options]) => loop("for", name, new Range(from, to, options?.step), options).forEach(),
    stream: (name, source, ...[options]) => loop("stream", name, source, options).stream("value")
  }
  workerPools.set(pool, workers)
  return pool
}

/**
 * Starts threads that each load `module`, a TypeScript or JavaScript file, and waits until they have. Give the module's
 * type as `typeof import("./work.js")`. Closing the scope cancels what still runs and ends every thread.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Threads } from "taskwright/threads"
 *
 * type Work = { hash: (text: string) => string } // typeof import("./work.js")
 *
 * export const hashes = Threads.pool<Work>(new URL("./work.js", import.meta.url), { size: 4 }).pipe(
 *   Effect.flatMap((pool) => pool.map("hash", ["a", "b", "c"])),
 *   Effect.scoped
 * )
 * ```
 */
export const pool = <Module = Record<string, (input: unknown, context: Context) => unknown>>(
  module: URL | string,
  options: PoolOptions = {}
): Effect.Effect<Pool<Module>, WorkerFailed, Scope.Scope> =>
  Effect.map(openWorkerPool(module, options, new Origin(pool)), poolOf<Module>)

/**
 * A pool as the service `tag`, for a whole program to share.
 *
 * @example
 * ```ts
 * import { Context, Effect } from "effect"
 * import { Threads } from "taskwright/threads"
 *
 * class Hasher extends Context.Tag("Hasher")<Hasher, Threads.Pool<{ hash: (text: string) => string }>>() {}
 *
 * export const program = Effect.flatMap(Hasher, (pool) => pool.run("hash", "a")).pipe(
 *   Effect.provide(Threads.layer(Hasher, new URL("./work.js", import.meta.url)))
 * )
 * ```
 */
export const layer = <Id, Module>(
  tag: Tag<Id, Pool<Module>>,
  module: URL | string,
  options: PoolOptions = {}
): Layer.Layer<Id, WorkerFailed> => Layer.scoped(tag, pool<Module>(module, options))
