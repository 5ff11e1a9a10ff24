import type * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { Transferable } from "node:worker_threads"
import type { Token } from "../../core/Cancellation.js"
import type * as Parallel from "../../core/Parallel.js"
import type { Context } from "./context.js"
import type { NotCloneable, WorkerFailed } from "./errors.js"
import type { Step } from "./protocol.js"

type Returned<F> = F extends (...args: never) => infer R ? Awaited<R> : never
type Needs<R> = R extends Effect.Effect<unknown, unknown, infer Services> ? Services : never
type ValueOf<R> = R extends Effect.Effect<infer A, unknown, unknown> ? A : R
type ErrorOf<R> = R extends Effect.Effect<unknown, infer E, unknown> ? E : Error
type IsAny<T> = 0 extends 1 & T ? true : false

/** Whether a function's Effect, if it returns one, needs no services. They cannot cross to a thread. */
type IsSelfContained<F> = IsAny<Returned<F>> extends true ? true : [Needs<Returned<F>>] extends [never] ? true : false

/** The names of the functions in `Module` that fit `Shape`. */
export type NameOf<Module, Shape> = string &
  {
    [K in keyof Module]: Module[K] extends Shape ? (IsSelfContained<Module[K]> extends true ? K : never) : never
  }[keyof Module]

/** The exports of a module that a pool can run on an `Input`. */
export type Name<Module, Input = never> = NameOf<Module, (input: Input, context: Context<never>) => unknown>

/** What a worker's function takes. */
export type Input<F> = F extends (input: infer I, ...rest: never) => unknown ? I : never

/** What a worker's function gives, once its promise or Effect has finished. */
export type Result<F> = ValueOf<Returned<F>>

/** What a worker's function fails with: its Effect's error, or the `Error` that plain code throws. */
export type Failure<F> = [Returned<F>] extends [never]
  ? Error
  : unknown extends Returned<F>
    ? unknown
    : ErrorOf<Returned<F>>

/** Steps that give `B` or fail with `E`. Only their module's type can say so: what a thread sends is taken on trust. */
export interface Steps<out B, out E> extends ReadonlyArray<Step> {
  readonly types?: { readonly value: B; readonly error: E }
}

/** What the pool itself can fail an item with. */
export type PoolError<D = undefined> =
  WorkerFailed | NotCloneable | (D extends undefined ? never : Cause.TimeoutException)

export type DataOf<F> = F extends (input: never, context: Context<infer Data>) => unknown ? Data : unknown

/** The `data` option, which reaches a function as `context.data`. Each thread gets one copy for the call. */
interface WithData<Data> {
  readonly data: Data
}

/** A call's last argument. It is required if the function declares a type for `context.data`. */
export type Trailing<Data, Options> = undefined extends Data
  ? [options?: Options & Partial<WithData<Data>>]
  : [options: Options & WithData<Data>]

export type MaybeToken = Token | undefined
export type MaybeDuration = Duration.DurationInput | undefined

/** What `run` takes. */
export interface RunOptions<T extends MaybeToken = MaybeToken, D extends MaybeDuration = MaybeDuration> {
  /** The longest the item may run once it has a thread. It adds `TimeoutException` to the error type. */
  readonly timeout?: D
  /** Cancelling it ends the item. It adds `Cancelled` to the error type. */
  readonly token?: T
  /** Buffers of the input to move to the thread, in place of copying them. */
  readonly transfer?: ReadonlyArray<Transferable> | undefined
}

/** What every loop on a pool takes. */
export interface Options<
  A = unknown,
  T extends MaybeToken = MaybeToken,
  D extends MaybeDuration = MaybeDuration
> extends Parallel.Options<T> {
  /** The most items running at once. A thread runs one at a time, so the default and the limit is the pool's size. */
  readonly concurrency?: number | "unbounded" | undefined
  /** The longest each item may run, not counting its wait for a thread. */
  readonly timeout?: D
  /** The most items in one chunk. With 1, no item ever runs twice, even if a thread dies. Default: no fixed limit. */
  readonly maxChunkSize?: number | undefined
  /** Gives the buffers of an item to move to the thread, in place of copying them. Items then travel singly. */
  readonly transfer?: ((item: A) => ReadonlyArray<Transferable>) | undefined
}

/** What a Stream from a pool takes. */
export interface StreamOptions<
  A = unknown,
  T extends MaybeToken = MaybeToken,
  D extends MaybeDuration = MaybeDuration
> extends Options<A, T, D> {
  /** Emit in input order (the default), or as chunks finish. */
  readonly ordered?: boolean | undefined
  /** How many items may wait for the consumer, or for a slow earlier item. It also limits chunks. Default: 1,024. */
  readonly buffer?: number | undefined
}
