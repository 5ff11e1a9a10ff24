import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import {
  collect,
  concludeLoop,
  type Lanes,
  type Options as EngineOptions,
  type Outline,
  type Plan,
  runLoop,
  settleLoop,
  sizeOf,
  streamLoop
} from "../../core/kernel.js"
import { concurrencyLimit, durationMillis, wholeNumber } from "../../shared/options.js"
import type { Origin } from "../../shared/origin.js"
import * as Parallel from "../../core/Parallel.js"
import { LoopState } from "./loopState.js"
import type { WorkerPool } from "./workerPool.js"
import { type LoopSettings, Dispatcher } from "./dispatcher.js"
import { Outcomes } from "./outcomes.js"
import { Partials } from "./partials.js"
import type { Chunk, Step, Operation } from "./protocol.js"
import type { StreamOptions } from "./types.js"

/** A source that a thread can count through by itself. */
export class Range {
  constructor(
    readonly from: number,
    readonly to: number,
    readonly step: number = 1
  ) {}
}

/** A loop as its caller described it. */
export interface Request {
  readonly workers: WorkerPool
  readonly source: Parallel.Source<unknown, unknown, unknown> | Range
  readonly steps: ReadonlyArray<Step>
  readonly options: StreamOptions<never>
  readonly origin: Origin
}

const largestListedChunk = 8192
const largestRangeChunk = 2 ** 22
const defaultBuffer = 1024

const wholeOf = ({ from, step }: Range, size: number): Chunk => ({
  index: 0,
  count: Math.min(size, Number.MAX_SAFE_INTEGER),
  items: { from, step }
})

interface Prepared {
  readonly outline: Outline<unknown>
  readonly lanes: Lanes<unknown, unknown>
  readonly state: LoopState
  readonly concurrency: number
}

/** Checks a request and sets up one run of it. The engine gets a single lane, which serves all the threads. */
const prepare = (
  { workers, source: given, steps, options, origin }: Request,
  output: Operation["output"],
  extras: { readonly fold?: Partials; readonly window?: number } = {}
): Prepared => {
  const operation = { steps, output }
  for (const { name } of steps) workers.check(name)
  const { onFailure = "drain", onProgress, token, timeout, maxChunkSize } = options
  const transfer = options.transfer as LoopSettings["transfer"]
  const concurrency = Math.min(workers.settings.size, concurrencyLimit(options.concurrency ?? "unbounded"))
  const source = given instanceof Range ? Parallel.range(given.from, given.to, given.step) : given
  const total = sizeOf(source)
  const isRange = given instanceof Range && !output.startsWith("value") && onProgress === undefined
  const state = LoopState.make({ onFailure, allowsExits: output === "nothing" })
  const settings: LoopSettings = {
    workers,
    operation,
    state,
    concurrency,
    total,
    transfer,
    isRange,
    fold: extras.fold,
    timeoutMillis: timeout === undefined ? undefined : durationMillis("timeout", timeout),
    largestChunk: Math.min(
      maxChunkSize === undefined ? Infinity : wholeNumber("maxChunkSize", maxChunkSize, 1),
      transfer !== undefined ? 1 : isRange ? largestRangeChunk : largestListedChunk,
      Math.max(1, Math.floor((extras.window ?? Infinity) / (concurrency + 1)))
    )
  }
  let outcomes: Outcomes | undefined
  let dispatcher: Dispatcher | undefined
  const progress: EngineOptions["onProgress"] = (counts) => {
    // The engine counts every item it has handed over as running, though most wait in their chunk.
    if (!outcomes!.isSkipping) onProgress!({ ...counts, running: Math.min(counts.running, dispatcher!.requests.size) })
  }
  return {
    state,
    concurrency,
    outline: {
      source: isRange ? [wholeOf(given, total!)] : source,
      options: { concurrency: 1, onFailure, token, onProgress: onProgress && progress },
      origin,
      allowsSelfCancel: true,
      siteOf: () => outcomes!.site
    },
    lanes:
      (onValue): Plan<unknown>["serve"] =>
      (loop, lane) =>
        Effect.suspend(() => {
          outcomes = new Outcomes(loop, { operation, state, origin }, onValue)
          dispatcher = new Dispatcher(settings, loop, lane, outcomes)
          return dispatcher.serve()
        })
  }
}

/** Runs a loop to its end and then gives `result`, unless it failed or was cancelled. */
const runFor = <Z>(
  { outline, lanes }: Prepared,
  result: () => Z,
  onValue: (value: unknown) => void = () => {}
): Effect.Effect<Z, unknown> =>
  runLoop({ ...outline, serve: lanes(onValue) }, (loop, restore) =>
    concludeLoop(loop, restore, () => Effect.sync(result))
  )

/** Each item's value, or its list of values: in input order, unless the request says otherwise. */
export const gather = (request: Request, output: "value" | "values"): Effect.Effect<Array<unknown>, unknown> =>
  Effect.suspend(() => {
    const prepared = prepare(request, output)
    if (request.options.ordered !== false) return collect(prepared.outline, prepared.lanes)
    const values: Array<unknown> = []
    return runFor(
      prepared,
      () => values,
      (value) => values.push(value)
    )
  })

export const settle = (request: Request): Effect.Effect<Array<unknown>, unknown> =>
  Effect.suspend(() => {
    const options = { ...request.options, onFailure: request.options.onFailure ?? "continue" }
    const { outline, lanes } = prepare({ ...request, options }, "value")
    return settleLoop(outline, lanes)
  })

export const forEach = (request: Request): Effect.Effect<Parallel.LoopResult, unknown> =>
  Effect.suspend(() => {
    const prepared = prepare(request, "nothing")
    return runFor(prepared, () => prepared.state.result)
  })

export const reduce = (
  request: Request,
  initial: () => unknown,
  combine: (left: unknown, right: unknown) => unknown
): Effect.Effect<unknown, unknown> =>
  Effect.suspend(() => {
    const fold = new Partials(initial, combine)
    return runFor(prepare(request, "partial", { fold }), () => fold.result)
  })

export const stream = (request: Request, output: "value" | "values"): Stream.Stream<unknown, unknown> =>
  Stream.suspend(() => {
    const window = wholeNumber("buffer", request.options.buffer ?? defaultBuffer, 0)
    const { outline, lanes, concurrency } = prepare(request, output, { window })
    const options = { ...outline.options, ordered: request.options.ordered, buffer: window + concurrency - 1 }
    return streamLoop({ ...outline, options }, lanes)
  })
