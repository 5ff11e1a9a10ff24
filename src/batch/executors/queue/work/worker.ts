import type { Job as BullJob } from "bullmq"
import * as Effect from "effect/Effect"
import { sequential } from "effect/ExecutionStrategy"
import * as FiberSet from "effect/FiberSet"
import * as Scope from "effect/Scope"
import { hostname } from "node:os"
import { setImmediate } from "node:timers/promises"
import { maskSecrets } from "../../../../shared/secrets.js"
import { counted } from "../../../../shared/text.js"
import type { BatchError } from "../../../errors.js"
import type { JobSpec } from "../../../job/model.js"
import type { ExecutorService } from "../../executor.js"
import type { Address } from "../address.js"
import { background, connect, type Connection } from "../connection.js"
import { warnOfUnserved } from "../format1.js"
import { namesOf, type Order, readOrders, runOfChunk } from "../protocol.js"
import { Store } from "../store.js"
import { HeldChunk, type Shared } from "./chunk.js"
import { beatsPerLock, openFetch, renewLock } from "./fetch.js"
import { Outbox } from "./outbox.js"
import { makeRateGate } from "./rate.js"
import { Sessions } from "./sessions.js"

/** More at once would make quick items that came singly look slow, and stay single. */
const mostFetched = 16

/** How long a chunk's calls may wait for slots. It is counted in steps, so that a pause of the process is only one. */
const holdTime = Effect.repeatN(Effect.sleep(25), 3)

export interface WorkerSettings {
  readonly concurrency: number | undefined
  readonly lockMillis: number
  /** Completes when the worker is to take no more items. */
  readonly draining: Effect.Effect<void>
}

/** Logs outages, and gives the function that logs other trouble with Redis, once however often it repeats. */
const logTrouble = ({ address, commands }: Connection, log: (line: Effect.Effect<void>) => void) => {
  let isDown = false
  let lastReason: string | undefined
  const onChange = (isNowDown: boolean, line: Effect.Effect<void>) => (): void => {
    if (isDown !== isNowDown) log(line)
    isDown = isNowDown
  }
  commands.on(
    "reconnecting",
    onChange(true, Effect.logWarning(`Lost Redis at ${address.shown}. Trying again until it is back.`))
  )
  commands.on("ready", onChange(false, Effect.logInfo("Redis is back.")))
  return (reason: string): void => {
    if (commands.status !== "ready" || reason === lastReason) return
    lastReason = reason
    log(Effect.logWarning(`Redis at ${address.shown}: ${reason}.`))
  }
}

/** Runs a job's chunks until it has drained. Interrupting it gives the running calls back. */
export const work = (
  job: JobSpec,
  executor: ExecutorService,
  address: Address,
  { concurrency, lockMillis, draining }: WorkerSettings
): Effect.Effect<Outbox["delivered"], BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const [connection, names] = [yield* connect(address), namesOf(job, address.db)]
    const fork = yield* FiberSet.makeRuntime()
    const warn = logTrouble(connection, fork)
    const sessions = new Sessions(job, executor, concurrency, yield* Scope.fork(yield* Effect.scope, sequential))
    if (job.params === undefined && job.setup === undefined)
      yield* sessions.open({ params: {} }, () => [], Effect.never)
    const [{ slots }, outbox] = [sessions, new Outbox(connection, names, warn, fork)]

    const held = new Map<string, HeldChunk>()
    yield* connection.subscribe(names.orders, (message) => {
      for (const { order, chunks } of readOrders(message)) {
        if (order === "cancel" && chunks[0]) outbox.abandon(runOfChunk(chunks[0]))
        for (const id of chunks) held.get(id)?.obey(order)
      }
    })
    const fetch = yield* openFetch(connection, names, lockMillis, warn)
    yield* background(warnOfUnserved(new Store(connection, namesOf(job, address.db, 1), "")))
    const renew = (one: HeldChunk) => Effect.tap(renewLock(one.job, lockMillis), (kept) => kept || one.lose())
    const renewAll = Effect.suspend(() => Effect.forEach([...held.values()], renew, { concurrency: "unbounded" }))
    yield* background(Effect.forever(Effect.delay(renewAll, lockMillis / beatsPerLock)))

    const [calls, completions] = [yield* FiberSet.make<void, BatchError>(), yield* FiberSet.make<void, never>()]
    const startCompletion = yield* FiberSet.runtime(completions)()
    const complete = (one: HeldChunk): Effect.Effect<void> =>
      Effect.gen(function* () {
        const { job } = one
        yield* outbox.flush(one.run)
        // If this fails the job stalls, and its run has no more use for it.
        if (!one.isLost) yield* Effect.promise(() => job.moveToCompleted(null, job.token!, false).catch(() => {}))
        if (held.get(job.id!) === one) held.delete(job.id!)
      })
    const shared: Shared = {
      outbox,
      passRate: makeRateGate(connection, names),
      start: yield* FiberSet.runtime(calls)(),
      onEnded: (one) => startCompletion(complete(one)),
      busy: 0
    }

    // Calls that are slower than their run thought go back for other workers, if the run is there to send them again.
    const returnWhenOverdue = (one: HeldChunk): Effect.Effect<void> =>
      Effect.gen(function* () {
        do yield* holdTime
        while (one.waiting.length > 0 && !(yield* outbox.tell(one.run)))
        one.giveBack()
      })

    const hold = (job: BullJob<unknown>): HeldChunk => {
      const [one, former] = [new HeldChunk(job, shared), held.get(job.id!)]
      // A job can come back to the worker that lost it before that worker has noticed.
      if (former !== undefined) fork(former.lose())
      held.set(job.id!, one)
      // Only the run knows which of its calls have ended, and it sends the others again.
      if (job.stalledCounter > 0 || !one.waiting[0]) one.giveBack({ kind: "stalled", wasAlone: job.progress === 1 })
      if (one.waiting.length > 1) fork(returnWhenOverdue(one))
      return one
    }

    let turnedAt = 0
    const startCalls = (one: HeldChunk): Effect.Effect<void, BatchError> =>
      Effect.gen(function* () {
        const { chunk, waiting } = one
        const inUse = () => [...held.values()].flatMap(({ chunk, running }) => (running.size > 0 ? chunk : []))
        const session = waiting[0] && (yield* sessions.open(chunk, inUse, one.recalled.await))
        if (session && sessions.differs(chunk)) one.report(chunk.calls[0]!, { kind: "differs" })
        const permits = chunk.alone === true ? sessions.concurrency! : 1
        const [take, release] = [slots.take(permits), slots.release(permits)]
        while (session && waiting.length > 0) {
          yield* take
          if (outbox.isFull) yield* outbox.flush(one.run)
          // Calls that compute would leave the event loop no turn, for locks to be renewed and results sent.
          if (performance.now() - turnedAt > 25)
            turnedAt = yield* Effect.promise(() => setImmediate().then(() => performance.now()))
          yield* one.startNext(session, release)
        }
      })
    const refuse = (one: HeldChunk, { message }: BatchError): Effect.Effect<void> => {
      const refusal = maskSecrets(`a worker on ${hostname()} cannot run the job: ${message}`)
      one.giveBack({ kind: "refused", message: refusal })
      return Effect.logWarning(`A run was told that ${refusal}`)
    }

    const takeChunks = Effect.gen(function* () {
      for (let wanted = 1; ;) {
        const count = Math.min(wanted, yield* Effect.zipRight(slots.take(1), slots.release(1)))
        const taken = yield* Effect.uninterruptibleMask((restore) =>
          Effect.map(restore(fetch(count)), (jobs) => jobs.map(hold))
        )
        // One chunk of quick calls fills every slot. Slow ones are fetched together, as Redis may be far away.
        const areSlow = taken.length === count && taken.every(({ chunk }) => chunk.calls.length === 1)
        wanted = areSlow ? Math.min(2 * wanted, mostFetched) : 1
        for (const one of taken) yield* Effect.catchAll(startCalls(one), (error) => refuse(one, error))
      }
    })

    const leave = (order: Order["order"]): Effect.Effect<void> =>
      Effect.gen(function* () {
        for (const one of held.values()) one.obey(order)
        yield* FiberSet.awaitEmpty(calls)
        // What Redis does not take in this time stalls, and runs again.
        const patience = connection.commands.status === "ready" ? "3 seconds" : 0
        yield* Effect.timeoutOption(Effect.interruptible(FiberSet.awaitEmpty(completions)), patience)
        yield* FiberSet.clear(completions)
      })
    yield* Effect.addFinalizer(() => leave("cancel"))

    const atOnce = sessions.concurrency === undefined ? "" : `, ${counted(sessions.concurrency, "item")} at a time`
    yield* Effect.logInfo(`Listening for ${names.shown} at ${address.shown}${atOnce}.`)
    const serve = Effect.gen(function* () {
      yield* Effect.raceFirst(takeChunks, draining)
      const begun = [...held.values()]
        .flatMap(({ running }) => [...running])
        .filter(({ attempts }) => attempts > 0).length
      if (begun > 0) yield* Effect.logInfo(`Taking no more items, and finishing ${counted(begun, "item")}.`)
      yield* leave("withdraw")
    })
    return yield* Effect.as(Effect.raceFirst(serve, FiberSet.join(calls)), outbox.delivered)
  })
