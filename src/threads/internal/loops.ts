import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import {
  collect,
  drainLoop,
  type Outline,
  type SettleError,
  settleLoop,
  sizeOf,
  streamLoop
} from "../../core/kernel.js"
import type { Outcome } from "../../core/Outcome.js"
import * as Parallel from "../../core/Parallel.js"
import { concurrencyLimit, wholeNumber } from "../../shared/options.js"
import type { Origin } from "../../shared/origin.js"
import { timeoutMillisOf } from "./chunkRequest.js"
import { Dispatcher } from "./dispatcher.js"
import { LoopState } from "./loopState.js"
import { Partials } from "./partials.js"
import type { Operation } from "./protocol.js"
import type { MaybeDuration, MaybeToken, PoolError, Steps, StreamOptions } from "./types.js"
import type { WorkerPool } from "./workerPool.js"

/** A source that a thread can count through by itself. */
export class Range {
  constructor(
    readonly from: number,
    readonly to: number,
    readonly step: number = 1
  ) {}
}

/** Steps to run on the items of a source, on a pool. */
export interface Workload<B, E, SE, R> {
  readonly workers: WorkerPool
  readonly source: Parallel.Source<unknown, SE, R> | Range
  readonly steps: Steps<B, E>
}

const largestListedChunk = 8192
const largestRangeChunk = 2 ** 22
const defaultBuffer = 1024

/** A loop on threads as its caller described it, and the ways to run it. */
export class ThreadLoop<B, E, SE, R, T extends MaybeToken = undefined, D extends MaybeDuration = undefined> {
  constructor(
    private readonly origin: Origin,
    private readonly workload: Workload<B, E, SE, R>,
    private readonly options: StreamOptions<never, T, D> = {}
  ) {}

  /** The `B` of each item, which is its one value or its list of them. */
  gather(
    output: "value" | "values",
    isOrdered = true
  ): Effect.Effect<Array<B>, Parallel.LoopError<E | PoolError<D> | SE, T>, R> {
    return Effect.suspend(() => {
      const outline = this.prepare(output)
      if (isOrdered) return collect(outline)
      const values: Array<B> = []
      return drainLoop(
        outline,
        () => values,
        (value) => values.push(value)
      )
    })
  }

  settle(): Effect.Effect<Array<Outcome<B, E | PoolError<D>>>, SettleError<E | PoolError<D>, SE>, R> {
    return Effect.suspend(() => settleLoop(this.prepare("value", { onFailure: "continue" })))
  }

  forEach(): Effect.Effect<Parallel.LoopResult, Parallel.LoopError<E | PoolError<D> | SE, T>, R> {
    return Effect.suspend(() => {
      const outline = this.prepare("nothing")
      return drainLoop(outline, () => outline.state.result)
    })
  }

  reduce(
    initial: () => B,
    combine: (left: B, right: B) => B
  ): Effect.Effect<B, Parallel.LoopError<E | PoolError<D> | SE, T>, R> {
    return Effect.suspend(() => {
      const fold = new Partials(initial, combine)
      return drainLoop(this.prepare("partial", { fold }), () => fold.result)
    })
  }

  stream(output: "value" | "values"): Stream.Stream<B, Parallel.LoopError<E | PoolError<D> | SE, T>, R> {
    return Stream.suspend(() =>
      streamLoop(this.prepare(output, { window: wholeNumber("buffer", this.options.buffer ?? defaultBuffer, 0) }))
    )
  }

  /** Checks the options and sets up one run. The engine gets a single lane, which serves all the threads. */
  private prepare(
    output: Operation["output"],
    extras: { readonly fold?: Partials<B>; readonly window?: number; readonly onFailure?: "continue" } = {}
  ): Outline<unknown, B, E | PoolError<D>, SE, R, T> & { readonly state: LoopState } {
    const { origin, options } = this
    const { workers, source: given, steps } = this.workload
    const { fold, window = Infinity } = extras
    const { onFailure = extras.onFailure ?? "drain", onProgress, token, maxChunkSize, transfer, ordered } = options
    for (const { name } of steps) workers.check(name)
    const concurrency = Math.min(workers.settings.size, concurrencyLimit(options.concurrency ?? "unbounded"))
    const source = given instanceof Range ? Parallel.range(given.from, given.to, given.step) : given
    const total = sizeOf(source)
    const isRange = given instanceof Range && !output.startsWith("value") && onProgress === undefined
    const state = LoopState.make({ onFailure, allowsExits: output === "nothing" })
    timeoutMillisOf(options)
    const largestChunk = Math.min(
      maxChunkSize === undefined ? Infinity : wholeNumber("maxChunkSize", maxChunkSize, 1),
      transfer !== undefined ? 1 : isRange ? largestRangeChunk : largestListedChunk,
      Math.max(1, Math.floor(window / (concurrency + 1)))
    )
    const operation = { steps, output }
    const settings = { workers, operation, options, origin, state, concurrency, largestChunk, total, isRange, fold }
    let dispatcher: Dispatcher<B, E, D>
    const progress = (counts: Parallel.Progress): void => {
      // The engine counts every item it has handed over as running, though most wait in their chunk.
      if (!dispatcher.isSkipping)
        onProgress!({ ...counts, running: Math.min(counts.running, dispatcher.requests.size) })
    }
    const buffer = window + concurrency - 1
    return {
      state,
      origin,
      source: isRange ? [{ index: 0, count: Math.min(total!, Number.MAX_SAFE_INTEGER), items: { ...given } }] : source,
      options: { concurrency: 1, onFailure, token, onProgress: onProgress && progress, ordered, buffer },
      allowsSelfCancel: true,
      lanes: (onValue) => (loop, lane) =>
        Effect.suspend(() => (dispatcher = new Dispatcher<B, E, D>(settings, loop, lane, onValue)).serve())
    }
  }
}
