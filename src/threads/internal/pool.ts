import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import type * as Scope from "effect/Scope"
import { availableParallelism } from "node:os"
import { resolve } from "node:path"
import { fileURLToPath } from "node:url"
import * as Cancellation from "../../core/Cancellation.js"
import { badOption, durationMillis, wholeNumber } from "../../shared/options.js"
import { Origin } from "../../shared/origin.js"
import { withSpawner } from "../../core/kernel.js"
import { withThread } from "./lease.js"
import { WorkerPool } from "./workerPool.js"
import type { WorkerFailed } from "./errors.js"
import * as loops from "./loops.js"
import type { Step, Wrapper } from "./protocol.js"
import type { Settings } from "./thread.js"
import type { RunOptions, StreamOptions } from "./types.js"

/** How a pool is made. */
export interface PoolOptions {
  /** How many threads, from 1 to 1,024. Default: one for each core. */
  readonly size?: number | undefined
  /** How long an item that was asked to end may go on before its thread is ended. Default: 1 second. */
  readonly grace?: Duration.DurationInput | undefined
  /** How long a thread may take to load the module. Default: 1 minute. */
  readonly startTimeout?: Duration.DurationInput | undefined
  /** The most heap for each thread, in megabytes. Default: Node's own limit. */
  readonly maxMemoryMb?: number | undefined
}

const mostThreads = 1024

/** The absolute path of a module. Throws if it names no file. */
export const pathOf = (module: string | URL): string => {
  if (typeof module === "string" && !module.startsWith("file:")) return resolve(module)
  if (String(module).startsWith("file:")) return fileURLToPath(module)
  throw badOption("module", "a file URL or a path", module)
}

const settingsOf = (module: string | URL, options: PoolOptions): Omit<Settings, "logLevel" | "wrapper"> => {
  const { size = availableParallelism(), grace = 1000, startTimeout = 60_000, maxMemoryMb } = options
  if (!Number.isInteger(size) || size < 1 || size > mostThreads) {
    throw badOption("size", `a whole number from 1 to ${mostThreads}`, size)
  }
  return {
    module: pathOf(module),
    size,
    graceMillis: durationMillis("grace", grace),
    startMillis: durationMillis("startTimeout", startTimeout),
    maxMemoryMb: maxMemoryMb === undefined ? undefined : wholeNumber("maxMemoryMb", maxMemoryMb, 16)
  }
}

/** Starts a pool's threads and waits until all have loaded the module. If that fails, none is left running. */
export const openWorkerPool = (
  module: string | URL,
  options: PoolOptions,
  origin: Origin,
  wrapper?: Wrapper
): Effect.Effect<WorkerPool, WorkerFailed, Scope.Scope> =>
  Effect.gen(function* () {
    const make = withSpawner((spawner) => {
      const logLevel = spawner.get(FiberRef.currentMinimumLogLevel)._tag
      return Effect.succeed(new WorkerPool({ ...settingsOf(module, options), logLevel, wrapper }, spawner, { origin }))
    })
    const workers = yield* Effect.acquireRelease(make, ({ close }) => close)
    workers.open()
    const failure = yield* workers.opened.await
    return failure ? yield* Effect.zipRight(workers.close, failure) : workers
  })

type Source = loops.Request["source"]
type LoopOptions = StreamOptions<never> & { readonly data?: unknown; readonly step?: number }

const only = (name: string, data: unknown): Array<Step> => [{ kind: "map", name, data }]
const workerPools = new WeakMap<object, WorkerPool>()

/** The threads behind a pool. Throws at anything else. */
export const workersOf = (pool: object): WorkerPool => {
  const workers = workerPools.get(pool)
  if (workers === undefined) throw badOption("pool", "a pool from Threads.pool", pool)
  return workers
}

/** A pool's methods, without their types. They do not use `this`, so they can be passed around. */
export const poolOf = (workers: WorkerPool): object => {
  const loop = <Z>(start: (request: loops.Request) => Z) => {
    const method = (name: string, source: Source, options: LoopOptions = {}): Z =>
      start({ workers, source, steps: only(name, options.data), options, origin: new Origin(method) })
    return method
  }
  const run = (name: string, input: unknown, options: RunOptions & { readonly data?: unknown } = {}) => {
    const { timeout, token, transfer, data } = options
    const site = { name, item: input, origin: new Origin(run) }
    const result = Effect.suspend(() => {
      const timeoutMillis = timeout === undefined ? undefined : durationMillis("timeout", timeout)
      workers.check(name)
      return withThread(workers, (call) => call({ name, input, data, timeoutMillis, transfers: transfer, site }))
    })
    return token === undefined ? result : Cancellation.guard(result, token)
  }
  const forRange = (name: string, from: number, to: number, options: LoopOptions = {}) => {
    const source = new loops.Range(from, to, options.step)
    return loops.forEach({ workers, source, steps: only(name, options.data), options, origin: new Origin(forRange) })
  }
  const pool = {
    size: workers.settings.size,
    run,
    map: loop((request) => loops.gather({ ...request, options: { ...request.options, ordered: true } }, "value")),
    settle: loop(loops.settle),
    forEach: loop(loops.forEach),
    stream: loop((request) => loops.stream(request, "value")),
    for: forRange
  }
  workerPools.set(pool, workers)
  return pool
}
