import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Origin } from "../shared/origin.js"
import type { PoolOptions } from "../threads/Threads.js"
import { Executor } from "./executors/executor.js"

/** How a batch's threads are made. */
export interface Options extends PoolOptions {
  /** The file whose default export is the job. Each thread loads it, since a function cannot be sent to one. */
  readonly module?: string | URL | undefined
}

// Loaded on first use, so that a batch with no threads pays nothing for them.
const load = Effect.promise(() => import("./executors/threads/session.js"))

/**
 * Makes `Batch.run` and `RedisQueue.work` run their items on worker threads, one at a time on each. Every run starts
 * its own threads, and each builds the job's layer and runs its `setup`: the caller's services do not reach them. A
 * timeout ends even a job that never yields. A thread that dies fails its attempt with `WorkerFailed`, and is replaced.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Batch, Job, ThreadPool } from "taskwright/batch"
 *
 * // The default export of job.js.
 * const job = Job.make({ name: "lengths", run: (text: string) => text.length })
 *
 * export const summary = Batch.run(job, ["one", "three"]).pipe(
 *   Effect.provide(ThreadPool.layer({ module: new URL("./job.js", import.meta.url), size: 4 }))
 * )
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<never> => {
  const origin = new Origin(layer)
  return Layer.succeed(Executor, {
    open: (job, info) => Effect.flatMap(load, ({ openThreads }) => openThreads(job, info, options, origin))
  })
}
