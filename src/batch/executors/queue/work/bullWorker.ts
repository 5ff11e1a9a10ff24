// BullMQ's manual processing: its own loop would take a number of jobs, where a worker must take a number of items.
import type { Job as BullJob } from "bullmq"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { randomUUID } from "node:crypto"
import { type Connection, reasonOf } from "../connection.js"
import type { Names } from "../protocol.js"

/** A BullMQ job whose lock this worker has taken. */
export interface Lease {
  readonly id: string
  readonly job: BullJob<unknown>
  /** Gives false if the lock is gone, or has run out while Redis did not answer. */
  readonly renew: () => Effect.Effect<boolean>
  /** Removes the job. If that fails it stalls, and its run has no more use for it. */
  readonly complete: Effect.Effect<void>
}

/** Takes up to this many jobs. Asked for one, it waits a while for it. */
export type Fetch = (count: number) => Effect.Effect<Array<Lease>>

/** How often, in one lock's lifetime, it is renewed and jobs without one are looked for. */
export const beatsPerLock = 6
const retryMillis = 250

export const openBullWorker = (
  { bullmq, commands }: Connection,
  { queue, prefix }: Names,
  lockMillis: number,
  warn: (reason: string) => void
): Effect.Effect<Fetch, never, Scope.Scope> =>
  Effect.gen(function* () {
    const beatMillis = Math.ceil(lockMillis / beatsPerLock)
    const onError = (error: unknown): void => warn(reasonOf(error))
    const worker = new bullmq.Worker<unknown>(queue, null, {
      connection: commands,
      prefix,
      skipVersionCheck: true,
      lockDuration: lockMillis,
      stalledInterval: beatMillis,
      removeOnComplete: { count: 0 },
      // In seconds. While Redis is down, a timer of about this length outlives the worker.
      drainDelay: 1
    }).on("error", onError)

    // A fetch cannot be cancelled, so what it brings after an interruption is put back.
    let puttingBack: Promise<unknown> | undefined
    yield* Effect.addFinalizer(() =>
      Effect.tryPromise(() => Promise.all([worker.close(true), commands.status === "ready" && puttingBack])).pipe(
        Effect.interruptible,
        Effect.timeout(retryMillis),
        Effect.ignore
      )
    )
    worker.startStalledCheckTimer().catch(onError)

    const leaseOf = (job: BullJob<unknown>, token: string): Lease => ({
      id: job.id ?? "",
      job,
      renew: () =>
        Effect.tryPromise(() => job.extendLock(token, lockMillis)).pipe(
          Effect.retry(Schedule.spaced(beatMillis)),
          Effect.timeout(lockMillis - beatMillis),
          Effect.match({ onSuccess: Boolean, onFailure: () => false })
        ),
      complete: Effect.ignore(Effect.tryPromise(() => job.moveToCompleted(null, token, false)))
    })

    return (count) =>
      Effect.gen(function* () {
        const token = randomUUID()
        let hasFailed = false
        const fetchOne = (): Promise<Array<BullJob<unknown>>> =>
          worker.getNextJob(token, { block: count === 1 }).then(
            (job) => (job ? [job] : []),
            (error) => ((hasFailed = true), onError(error), [])
          )
        const fetching = Promise.all(Array.from({ length: count }, fetchOne)).then((jobs) => jobs.flat())
        const putBack = Effect.sync(() => {
          puttingBack = fetching.then((jobs) => Promise.allSettled(jobs.map((job) => job.moveToWait(token))))
        })
        const fetched = Effect.tap(
          Effect.promise(() => fetching),
          () => (hasFailed ? Effect.sleep(retryMillis) : Effect.void)
        )
        return (yield* Effect.onInterrupt(fetched, () => putBack)).map((job) => leaseOf(job, token))
      })
  })
