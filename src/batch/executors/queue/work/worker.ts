import type { Job as BullJob } from "bullmq"
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { describeValue } from "../../../../shared/describe.js"
import { withSpawner } from "../../../../core/kernel.js"
import { counted } from "../../../../shared/text.js"
import type { BatchError } from "../../../errors.js"
import { defaultConcurrency, type ExecutorService } from "../../executor.js"
import { headline } from "../../../job/errorData.js"
import type { ItemResult } from "../../../job/work.js"
import type { JobSpec } from "../../../job/model.js"
import { type Address, queueError } from "../address.js"
import { connect, reasonOf, subscribe } from "../connection.js"
import { type Entry, namesOf, notRun, readOrder } from "../protocol.js"
import { openBullWorker } from "./bullWorker.js"
import { type Claim, Claims } from "./claims.js"
import { keepLocks } from "./locks.js"
import { makeProcess, stallsInCompany } from "./process.js"
import { logTrouble, makeAnnouncer } from "./reports.js"

export interface WorkerSettings {
  readonly concurrency: number | undefined
  readonly lockMillis: number
  /** Completes when the worker is to take no more items. */
  readonly draining: Effect.Effect<void>
}

const lostLock = ({ job }: Claim, exit: Exit.Exit<ItemResult, unknown>): Effect.Effect<void> => {
  const failure = Exit.isSuccess(exit) && exit.value.status === "failed" && headline(exit.value.error)
  return Effect.logWarning(
    `Lost the lock on the item ${describeValue((job.data as Entry | null)?.input)} and stopped it here${failure ? `, where it had failed with ${describeValue(failure, 300)}` : ""}. The event loop was blocked, Redis was away, or the run has ended.`
  )
}

/** Runs a job's entries until it has drained. Interrupting it hands the running ones back to the queue. */
export const work = (
  job: JobSpec,
  executor: ExecutorService,
  address: Address,
  settings: WorkerSettings
): Effect.Effect<{ succeeded: number; failed: number }, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const { lockMillis, draining } = settings
    const link = yield* connect(address)
    const names = namesOf(job, address.db)
    const overrides = { concurrency: settings.concurrency }
    const session = yield* executor.open(job, { journalId: "", overrides, stopping: Effect.never })
    const concurrency = settings.concurrency ?? session.concurrency ?? job.concurrency ?? defaultConcurrency
    const spawner = yield* withSpawner(Effect.succeed)
    const claims = new Claims(spawner)
    const runClaim = makeProcess(session, link, names)
    const broken = yield* Deferred.make<never, BatchError>()
    const counts = { succeeded: 0, failed: 0 }
    let isLeaving = false

    /** Tells BullMQ to leave the entry as it is. */
    const leaveAlone = (): Promise<never> => Promise.reject(new link.bullmq.WaitingError())
    const handBack = (entry: BullJob, token: string): Promise<never> =>
      entry.moveToWait(token).then(leaveAlone, leaveAlone)

    const conclude = (claim: Claim, exit: Exit.Exit<ItemResult, BatchError>): ItemResult | Promise<never> => {
      if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) {
        Deferred.unsafeDone(broken, Exit.failCause(exit.cause))
        claim.droppedFor ??= "leaving"
      }
      if (claim.droppedFor === "lostLock") {
        spawner.spawn(lostLock(claim, exit))
        return leaveAlone()
      }
      const result = Exit.isSuccess(exit) ? exit.value : { ...notRun, attempts: claim.attempts }
      const isUnfinished = result.status === "interrupted" && claim.droppedFor === "leaving"
      return isUnfinished ? handBack(claim.job, claim.token) : result
    }

    const take = (entry: BullJob, token: string = ""): Promise<ItemResult> => {
      if (isLeaving) return handBack(entry, token)
      const runsAlone = entry.stalledCounter >= stallsInCompany
      const claim: Claim = { id: entry.id!, token, job: entry, runsAlone, attempts: 0 }
      return new Promise((resolve) => claims.start(claim, runClaim(claim), (exit) => resolve(conclude(claim, exit))))
    }

    yield* subscribe(link, names.orders, (message) => {
      for (const { order, ids } of Option.toArray(readOrder(message))) {
        for (const claim of ids.map((id) => claims.get(id))) {
          if (claim !== undefined && (order === "cancel" || claim.attempts === 0)) claims.drop(claim, "order")
        }
      }
    })

    const worker = yield* openBullWorker(link, names, { concurrency, lockMillis }, take)
    const announce = makeAnnouncer(link, names)
    worker.on("failed", (entry) => entry && announce(entry.id!))
    worker.on("completed", (entry, { status }) => {
      if (status !== "interrupted") counts[status]++
      announce(entry.id!)
    })
    yield* logTrouble(worker, link)
    yield* Effect.forkScoped(Effect.interruptible(keepLocks(worker, claims, lockMillis)))

    const leave = (which: (claim: Claim) => boolean): Effect.Effect<void> =>
      Effect.suspend(() => {
        isLeaving = true
        void worker.pause(true)
        for (const claim of claims.held()) if (which(claim)) claims.drop(claim, "leaving")
        return claims.ended
      })
    yield* Effect.addFinalizer(() => leave(() => true))

    worker.run().catch((error: unknown) => {
      Deferred.unsafeDone(broken, Exit.fail(queueError(`the worker stopped: ${reasonOf(error)}.`)))
    })
    yield* Effect.logInfo(
      `Listening for ${names.shown} at ${address.shown}, ${counted(concurrency, "item")} at a time.`
    )
    const drain = Effect.gen(function* () {
      yield* draining
      const running = claims.held().filter((claim) => claim.attempts > 0).length
      if (running > 0) yield* Effect.logInfo(`Taking no more items, and finishing ${counted(running, "item")}.`)
      yield* leave((claim) => claim.attempts === 0)
    })
    yield* Effect.raceFirst(drain, Deferred.await(broken))
    return counts
  })
