import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { counted } from "../../../../shared/text.js"
import type { BatchError } from "../../../errors.js"
import type { JobSpec } from "../../../job/model.js"
import { defaultConcurrency, type ExecutorService } from "../../executor.js"
import type { Address } from "../address.js"
import { background, connect, type Connection, listen, openQueue, subscribe } from "../connection.js"
import { namesOf, type Order, readOrder, runOfChunk, sourceOf } from "../protocol.js"
import { beatsPerLock, type Lease, openBullWorker } from "./bullWorker.js"
import { HeldChunk, type Shared } from "./chunk.js"
import { makeOutbox } from "./outbox.js"
import { makeRateGate } from "./rate.js"
import { cacheSessions } from "./sessions.js"

/** More at once would make quick items that came singly look slow, and stay single. */
const mostFetched = 16

/**
 * Calls that have not begun after this were slower than their run thought, and go back for other workers. It is
 * counted in steps, so that one pause of the whole process is not taken for slow calls.
 */
const holdTime = Effect.repeatN(Effect.sleep(10), 4)

export interface WorkerSettings {
  readonly concurrency: number | undefined
  readonly lockMillis: number
  /** Completes when the worker is to take no more items. */
  readonly draining: Effect.Effect<void>
}

/** Logs outages, and gives the function that logs other trouble with Redis, once however often it repeats. */
const logTrouble = ({ address, commands }: Connection): Effect.Effect<(reason: string) => void, never, Scope.Scope> =>
  Effect.gen(function* () {
    const log = Runtime.runFork(yield* Effect.runtime())
    let isDown = false
    let lastReason: string | undefined
    const onChange = (isNowDown: boolean, message: Effect.Effect<void>) => (): void => {
      if (isDown !== isNowDown) log(message)
      isDown = isNowDown
    }
    const lost = Effect.logWarning(`Lost Redis at ${address.shown}. Trying again until it is back.`)
    yield* listen(commands, "close", onChange(true, lost))
    yield* listen(commands, "ready", onChange(false, Effect.logInfo("Redis is back.")))
    return (reason) => {
      if (commands.status !== "ready" || reason === lastReason) return
      lastReason = reason
      log(Effect.logWarning(`Redis at ${address.shown}: ${reason}.`))
    }
  })

/** Says so, once, when items of this job wait in format 1 and no worker listens for them. */
const watchFormat1 = (connection: Connection, job: JobSpec): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { address, commands, send } = connection
    const names = namesOf(job, address.db, 1)
    const queue = yield* openQueue(connection, names)
    const isUnserved = send(
      async () => (await queue.getWaitingCount()) > 0 && (await commands.publish(names.orders, "")) === 0
    )
    const watch = Effect.gen(function* () {
      while (!(yield* Effect.orElseSucceed(isUnserved, () => false))) yield* Effect.sleep("2 seconds")
      yield* Effect.logWarning(
        `Items of ${names.shown} wait in queue format 1, which this worker does not take. Upgrade Taskwright where \`run\` is, and run it again.`
      )
    })
    yield* background(watch)
  })

/** Calls that compute would follow one another with no turn of the event loop, for locks to be renewed and results sent. */
const makeYield = (): Effect.Effect<void> => {
  const turned = Effect.unsafeMakeLatch(true)
  let turnedAt = 0
  let turn: NodeJS.Immediate | undefined
  const yieldIfBlocked: Effect.Effect<void> = Effect.suspend(() => {
    if (performance.now() - turnedAt < 25) return Effect.void
    turned.unsafeClose()
    turn ??= setImmediate(() => {
      ;[turn, turnedAt] = [undefined, performance.now()]
      turned.unsafeOpen()
    })
    return Effect.zipRight(turned.await, yieldIfBlocked)
  })
  return yieldIfBlocked
}

/** Runs a job's chunks until it has drained. Interrupting it gives the running calls back. */
export const work = (
  job: JobSpec,
  executor: ExecutorService,
  address: Address,
  settings: WorkerSettings
): Effect.Effect<{ succeeded: number; failed: number }, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const connection = yield* connect(address)
    const { commands, publish } = connection
    const names = namesOf(job, address.db)
    const warn = yield* logTrouble(connection)

    // Threads have a concurrency of their own, which is not known until the job has been opened.
    let concurrency = settings.concurrency
    const slots = yield* Effect.makeSemaphore(concurrency ?? 1)
    const info = { journalId: "", overrides: { concurrency }, stopping: Effect.never }
    const sessionFor = yield* cacheSessions((params) =>
      Effect.tap(executor.open(job, { ...info, params }), (session) =>
        slots.resize((concurrency ??= session.concurrency ?? job.concurrency ?? defaultConcurrency))
      )
    )
    if (job.params === undefined && job.setup === undefined) yield* Effect.scoped(sessionFor({}))

    const broken = yield* Deferred.make<never, BatchError>()
    const passRate = makeRateGate(connection)
    const shared: Shared = {
      source: sourceOf(job),
      yieldIfBlocked: makeYield(),
      outbox: yield* makeOutbox(connection, names, warn),
      sessionFor,
      slots,
      concurrency: () => concurrency ?? 1,
      passRate: (run, rate) => passRate(names.starts(run), rate),
      delivered: { succeeded: 0, failed: 0 },
      onBroken: (cause) => Deferred.failCause(broken, cause)
    }

    const held = new Map<string, HeldChunk>()
    yield* subscribe(connection, names.orders, (message) => {
      for (const { order, chunks } of Option.toArray(readOrder(message)))
        for (const id of chunks) held.get(id)?.obey(order)
    })
    const fetch = yield* openBullWorker(connection, names, settings.lockMillis, warn)
    yield* watchFormat1(connection, job)
    const fibers = yield* FiberSet.make<void, never>()

    const hold = (lease: Lease): Effect.Effect<HeldChunk> => {
      const chunk = new HeldChunk(lease, shared)
      // A job can come back to the worker that lost it before that worker has noticed.
      const loseFormer = held.get(lease.id)?.lose ?? Effect.void
      held.set(lease.id, chunk)
      const serve = Effect.map(chunk.serve, () => void (held.get(lease.id) === chunk && held.delete(lease.id)))
      return Effect.as(Effect.zipRight(loseFormer, FiberSet.run(fibers, Effect.interruptible(serve))), chunk)
    }

    const renew = (chunk: HeldChunk): Effect.Effect<unknown> => Effect.unlessEffect(chunk.lose, chunk.lease.renew())
    const renewAll = Effect.suspend(() => Effect.forEach([...held.values()], renew, { concurrency: "unbounded" }))
    yield* background(Effect.forever(Effect.delay(renewAll, settings.lockMillis / beatsPerLock)))

    const returnWhenOverdue = (chunk: HeldChunk): Effect.Effect<void> =>
      Effect.gen(function* () {
        // With no run to send them again, calls that were given back would only wait.
        const listeners = Effect.orElseSucceed(publish(names.reports(runOfChunk(chunk.lease.id))), () => 0)
        do yield* holdTime
        while (chunk.isOpening || (yield* listeners) === 0)
        chunk.returnWaiting()
      })

    const takeChunks = Effect.gen(function* () {
      for (let wanted = 1; ;) {
        const count = Math.min(wanted, yield* Effect.zipRight(slots.take(1), slots.release(1)))
        const chunks = yield* Effect.uninterruptibleMask((restore) =>
          Effect.flatMap(restore(fetch(count)), Effect.forEach(hold))
        )
        // One chunk of quick items fills every slot. Slow items are fetched together, as Redis may be far away.
        const areSlow = chunks.length === count && chunks.every(({ chunk }) => chunk.isSlow === true)
        wanted = areSlow ? Math.min(2 * wanted, mostFetched) : 1
        for (const taken of chunks) {
          const { admitted, chunk } = taken
          yield* chunk.calls.length > 1 ? Effect.raceFirst(admitted.await, returnWhenOverdue(taken)) : admitted.await
        }
      }
    })

    const leave = (order: Order["order"]): Effect.Effect<void> =>
      Effect.gen(function* () {
        for (const chunk of held.values()) chunk.obey(order)
        for (const chunk of [...held.values()]) yield* chunk.idle.await
        // What Redis does not take in this time stalls, and runs again.
        const wait = Effect.timeout(
          Effect.interruptible(FiberSet.awaitEmpty(fibers)),
          commands.status === "ready" ? "3 seconds" : 0
        )
        yield* Effect.zipRight(Effect.ignore(wait), FiberSet.clear(fibers))
      })
    yield* Effect.addFinalizer(() => leave("cancel"))

    const atOnce = concurrency === undefined ? "" : `, ${counted(concurrency, "item")} at a time`
    yield* Effect.logInfo(`Listening for ${names.shown} at ${address.shown}${atOnce}.`)
    const serve = Effect.gen(function* () {
      yield* Effect.raceFirst(takeChunks, settings.draining)
      const begun = [...held.values()]
        .flatMap(({ lanes }) => lanes)
        .filter(({ call, attempts }) => call && attempts > 0).length
      if (begun > 0) yield* Effect.logInfo(`Taking no more items, and finishing ${counted(begun, "item")}.`)
      yield* leave("withdraw")
    })
    yield* serve.pipe(Effect.raceFirst(Deferred.await(broken)), Effect.raceFirst(FiberSet.join(fibers)))
    return shared.delivered
  })
