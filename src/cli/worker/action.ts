import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { loadJob, ownProcess } from "../../batch/kernel.js"
import type { Job } from "../../batch/Job.js"
import * as RedisQueue from "../../batch/RedisQueue.js"
import * as ThreadPool from "../../batch/ThreadPool.js"
import { formatCount } from "../../shared/format.js"
import { execute } from "../execute.js"

export interface WorkerFlags {
  readonly queue?: string
  readonly concurrency?: number
  readonly threads?: number
  readonly lockDuration?: number
  readonly quiet?: boolean
}

export const worker = (file: string, flags: WorkerFlags): Promise<void> =>
  execute(
    (stopping) =>
      Effect.gen(function* () {
        const job = (yield* loadJob(file)) as Job as Job<never, unknown, unknown, never>
        const drain = yield* ownProcess(stopping)
        const { queue, concurrency, threads, lockDuration } = flags
        const done = yield* RedisQueue.work(job, { url: queue || undefined, concurrency, lockDuration, drain }).pipe(
          Effect.provide(threads === undefined ? Layer.empty : ThreadPool.layer({ size: threads }))
        )
        yield* Effect.logInfo(`Stopped: ${formatCount(done.succeeded)} succeeded, ${formatCount(done.failed)} failed.`)
        return 0 as const
      }).pipe(Effect.scoped, Logger.withMinimumLogLevel(flags.quiet === true ? LogLevel.Warning : LogLevel.Info)),
    { drains: true }
  )
