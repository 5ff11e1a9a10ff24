import type { Job as BullJob, Worker } from "bullmq"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { setTimeout as sleep } from "node:timers/promises"
import type { BatchError } from "../../../errors.js"
import type { ItemResult } from "../../../job/work.js"
import { type Link, request, unusable } from "../connection.js"
import { type Names, prefix } from "../protocol.js"
import { beatsPerLock } from "./locks.js"

const closeMillis = 3000
const retryMillis = 250

/** Writes the last results. While Redis is down BullMQ would wait for ever: their locks are then left to run out. */
const close = (worker: Worker<unknown>, { commands }: Link): Effect.Effect<void> =>
  Effect.async((resume) => {
    const finish = (): void => {
      clearTimeout(deadline)
      worker
        .getBackend()
        .close(true)
        .catch(() => {})
      // After the announcer's last turn.
      setImmediate(resume, Effect.void)
    }
    const deadline = setTimeout(finish, commands.status === "ready" ? closeMillis : 0)
    worker.close().then(finish, finish)
  })

/** BullMQ's worker for the job, not yet running. Renewing its locks is left to the caller. */
export const openBullWorker = (
  link: Link,
  names: Names,
  { concurrency, lockMillis }: { readonly concurrency: number; readonly lockMillis: number },
  processor: (job: BullJob, token?: string) => Promise<ItemResult>
): Effect.Effect<Worker<unknown, ItemResult>, BatchError, Scope.Scope> => {
  const { address, bullmq, commands } = link

  // When Redis refuses a fetch, as a full one does, BullMQ asks again with no pause.
  class PatientWorker extends bullmq.Worker<unknown, ItemResult> {
    protected override moveToActive(token: string, name?: string): Promise<BullJob<unknown, ItemResult>> {
      return super
        .moveToActive(token, name)
        .catch((error: unknown) => sleep(retryMillis).then(() => Promise.reject(error)))
    }
  }

  const checkAccess = request(commands, () => commands.eval("return 1", 1, `${prefix}:${names.queue}:wait`))
  const make = Effect.sync(
    () =>
      new PatientWorker(names.queue, processor, {
        connection: commands,
        prefix,
        concurrency,
        autorun: false,
        skipVersionCheck: true,
        lockDuration: lockMillis,
        skipLockRenewal: true,
        stalledInterval: Math.ceil(lockMillis / beatsPerLock),
        // A backstop, far above what `makeProcess` allows.
        maxStalledCount: 100,
        runRetryDelay: retryMillis,
        // In seconds. While Redis is down, a timer of about this length outlives the worker.
        drainDelay: 1
      })
  )
  return Effect.zipRight(
    Effect.mapError(checkAccess, (error) => unusable(address, error)),
    Effect.acquireRelease(make, (worker) => close(worker, link))
  )
}
