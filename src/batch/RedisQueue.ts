import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import * as Cancellation from "../core/Cancellation.js"
import { badOption, durationMillis, wholeNumber } from "../shared/options.js"
import type { BatchError } from "./errors.js"
import { Executor, type ExecutorService } from "./executors/executor.js"
import { isJob, type Job } from "./job/model.js"
import { withReadableThrows } from "./job/readableThrows.js"

/** Where the queue is. */
export interface Location {
  /** `redis://[user:password@]host[:port][/database]`, or `rediss://` for TLS. Default: the config `TASKWRIGHT_QUEUE`. */
  readonly url?: string | Redacted.Redacted | undefined
}

/** How a run uses the queue. */
export interface Options extends Location {
  /** How long a run that has lost Redis tries to get it back before it fails. Default: 1 minute. */
  readonly reconnectTimeout?: Duration.DurationInput | undefined
}

/** How a worker uses the queue. */
export interface WorkOptions extends Location {
  /** The most items running at once in this worker. Default: the job's own, or 16. */
  readonly concurrency?: number | undefined
  /** How long the worker may be silent, dead or blocked, before its items go to others. Default: 30 seconds. */
  readonly lockDuration?: Duration.DurationInput | undefined
  /** Once it is cancelled, the worker takes no more items, finishes those it has begun, and returns. */
  readonly drain?: Cancellation.Token | undefined
}

/** The results that a worker delivered. */
export interface WorkSummary {
  readonly succeeded: number
  readonly failed: number
}

// Loaded on first use, so that a batch with no queue pays nothing for it.
const load = Effect.promise(() => import("./executors/queue/index.js"))

const feeders = new WeakSet<ExecutorService>()

/**
 * Makes `Batch.run` send its items through BullMQ to the workers of its job, and journal their results. The run's
 * `concurrency` is then the most items in Redis at once, 1,024 by default. Items must be JSON data. Each run makes its
 * own connections, and fails with a `BatchError` if Redis cannot be reached or `bullmq` and `ioredis` are missing.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Batch, Job, RedisQueue } from "taskwright/batch"
 *
 * const square = Job.make({ name: "square", run: (n: number) => n * n })
 * const queue = RedisQueue.layer({ url: "redis://localhost" })
 * await Effect.runPromise(Effect.provide(Batch.run(square, [1, 2, 3]), queue))
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<never> =>
  Layer.sync(Executor, () => {
    const reconnectMillis = durationMillis("reconnectTimeout", options.reconnectTimeout ?? "1 minute")
    const feeder: ExecutorService = {
      open: (job, info) =>
        Effect.flatMap(load, ({ addressOf, openFeed }) =>
          Effect.flatMap(addressOf(options.url), (address) => openFeed(job, info, address, reconnectMillis))
        )
    }
    feeders.add(feeder)
    return feeder
  })

const lockMillisOf = (duration: Duration.DurationInput): number => {
  const millis = Math.ceil(durationMillis("lockDuration", duration))
  if (millis < 500 || millis > 86_400_000) throw badOption("lockDuration", "from 500 ms to 1 day", duration)
  return millis
}

const whenCancelled = (token: Cancellation.Token | undefined): Effect.Effect<void> =>
  token === undefined ? Effect.never : Effect.ignore(Cancellation.guard(Effect.never, token))

/**
 * Runs the items that any run sends for this job's name and version, until it is drained. It fails if Redis cannot be
 * reached at the start, and waits out any later outage. Interrupting it cancels the running items and hands them back
 * to their run. Items run in this thread, or on threads if that executor's Layer is provided.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Job, RedisQueue } from "taskwright/batch"
 *
 * const square = Job.make({ name: "square", run: (n: number) => n * n })
 * await Effect.runPromise(RedisQueue.work(square, { url: "redis://localhost", concurrency: 8 }))
 * ```
 */
export const work = <R>(
  job: Job<never, unknown, unknown, R>,
  options: WorkOptions = {}
): Effect.Effect<WorkSummary, BatchError, R> =>
  Effect.gen(function* () {
    if (!isJob(job)) throw badOption("job", "a job from Job.make", job)
    const settings = {
      concurrency: options.concurrency === undefined ? undefined : wholeNumber("concurrency", options.concurrency, 1),
      lockMillis: lockMillisOf(options.lockDuration ?? "30 seconds"),
      draining: whenCancelled(options.drain)
    }
    const { addressOf, work } = yield* load
    const found = yield* Executor
    // In a program that also feeds the queue, a worker must not send its items back there.
    const executor = feeders.has(found) ? Executor.defaultValue() : found
    return yield* withReadableThrows(Effect.scoped(work(job, executor, yield* addressOf(options.url), settings)))
  })
