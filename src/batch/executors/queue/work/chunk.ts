import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import type * as Scope from "effect/Scope"
import { hostname } from "node:os"
import { describeValue } from "../../../../shared/describe.js"
import { maskSecrets } from "../../../../shared/secrets.js"
import { BatchError } from "../../../errors.js"
import type { ItemResult, Limits } from "../../../job/work.js"
import type { Rate, Session } from "../../executor.js"
import { resultsOf } from "../members.js"
import { type Call, type Chunk, isChunk, mayBeSameFile, type Order, type Report, runOfChunk } from "../protocol.js"
import type { Lease } from "./bullWorker.js"
import type { Outbox } from "./outbox.js"
import type { SessionFor } from "./sessions.js"

/** What the chunks of one worker share. */
export interface Shared {
  readonly source: Chunk["source"]
  readonly outbox: Outbox
  readonly sessionFor: SessionFor
  /** One for each call that may run at once, `concurrency()` in all. */
  readonly slots: Effect.Semaphore
  readonly concurrency: () => number
  readonly passRate: (run: string, rate: Rate) => Effect.Effect<void>
  readonly yieldIfBlocked: Effect.Effect<void>
  /** The results that are in Redis. */
  readonly delivered: { succeeded: number; failed: number }
  /** The job cannot be run here any more, through no fault of an item's. */
  readonly onBroken: (cause: Cause.Cause<BatchError>) => Effect.Effect<void>
}

/** A fiber with a slot, which runs calls of the chunk until none is left. A fiber for each call costs more than a quick one. */
interface Lane {
  fiber?: Fiber.RuntimeFiber<void>
  call: Call | undefined
  /** The attempts that its call has begun. */
  attempts: number
}

/** Beside a call that takes longer, what a chunk of its own costs does not matter. */
const shortMillis = 100

type Reason<R = Report> = R extends Report ? Omit<R, "chunk" | "ids"> : never

/** A chunk on a worker, from its fetching until all that there is to say of it is in Redis. */
export class HeldChunk {
  readonly chunk: Chunk
  readonly lanes: Array<Lane> = []
  /** Opens once none of its calls waits for a slot. */
  readonly admitted = Effect.unsafeMakeLatch()
  /** Opens once none of its calls runs. */
  readonly idle = Effect.unsafeMakeLatch()
  private readonly waiting: Array<Call>
  private readonly ended = { succeeded: 0, failed: 0, calls: 0 }
  private written: Effect.Effect<void> = Effect.void
  private admitting: Fiber.RuntimeFiber<void> | undefined
  private startedAt = 0
  private isLost = false
  /** Whether the job is still being opened for it. */
  isOpening = true

  constructor(
    readonly lease: Lease,
    private readonly shared: Shared
  ) {
    this.chunk = isChunk(lease.job.data) ? lease.job.data : { calls: [], params: {} }
    this.waiting = [...this.chunk.calls]
  }

  /** Gives back the calls that wait for a slot. */
  returnWaiting(): void {
    this.giveBack({ kind: "returned", attempts: 0 })
    this.admitting?.unsafeInterruptAsFork(FiberId.none)
  }

  /** Gives back the calls that have not begun, or with `cancel` all. */
  obey(order: Order["order"]): void {
    this.returnWaiting()
    for (const { fiber, call, attempts } of this.lanes) {
      if (order === "cancel" || call === undefined || attempts === 0) fiber?.unsafeInterruptAsFork(FiberId.none)
    }
  }

  /** Stops it and reports no more: whoever has the job now answers for it. */
  readonly lose: Effect.Effect<void> = Effect.suspend(() => {
    const items = this.lanes.flatMap(({ call }) => (call ? describeValue(call.item.input ?? call.item.key) : []))
    const isNews = !this.isLost && items.length > 0
    this.isLost = true
    this.obey("cancel")
    const warning = `Lost the lock on the item ${items[0]}${items.length > 1 ? " and others" : ""}, and stopped it here. The event loop was blocked, or Redis was away.`
    return isNews ? Effect.logWarning(warning) : Effect.void
  })

  readonly serve: Effect.Effect<void> = Effect.gen(this, function* () {
    const { job, complete } = this.lease
    // Only the run knows which of its calls have ended, and it sends the others again.
    if (job.stalledCounter > 0) this.giveBack({ kind: "stalled", wasAlone: job.progress === 1 })
    if (this.waiting.length > 0) yield* Effect.uninterruptible(Effect.scoped(this.runCalls()))
    this.admitted.unsafeOpen()
    this.idle.unsafeOpen()
    yield* this.written
    this.shared.delivered.succeeded += this.ended.succeeded
    this.shared.delivered.failed += this.ended.failed
    if (!this.isLost) yield* complete
  })

  private report(report: Report): Effect.Effect<void> {
    return this.isLost ? Effect.void : (this.written = this.shared.outbox.put(report))
  }

  private giveBack(why: Reason): void {
    for (const { ids } of this.waiting.splice(0)) this.report({ ...why, chunk: this.lease.id, ids })
  }

  /** It ends early only by `obey`. */
  private runCalls(): Effect.Effect<void, never, Scope.Scope> {
    const admit = this.compareFiles().pipe(
      Effect.zipRight(this.shared.sessionFor(this.chunk.params)),
      Effect.flatMap((session) => this.addLanes(session)),
      Effect.catchAll(({ message }) => {
        const refusal = maskSecrets(`a worker on ${hostname()} cannot run the job: ${message}`)
        this.giveBack({ kind: "refused", message: refusal })
        return Effect.logWarning(`A run was told that ${refusal}`)
      })
    )
    return Effect.gen(this, function* () {
      const exit = yield* Fiber.await((this.admitting = yield* Effect.fork(Effect.interruptible(admit))))
      if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) yield* this.shared.onBroken(exit.cause)
      this.returnWaiting()
      this.admitted.unsafeOpen()
      for (const { fiber } of this.lanes) yield* Fiber.await(fiber!)
    })
  }

  /** Two files called index.ts share a queue. A file can be moved or edited, but one that is both is taken for another. */
  private compareFiles(): Effect.Effect<void, BatchError> {
    const [theirs, ours] = [this.chunk.source, this.shared.source]
    if (!theirs?.code || !ours?.code || theirs.code === ours.code) return Effect.void
    if (theirs.path && ours.path && !mayBeSameFile(theirs.path, ours.path)) {
      const message = `its file is ${ours.path}, and the run's is ${theirs.path}, with other code. Give each job a \`name\` of its own with Job.make.`
      return new BatchError({ reason: "job", message })
    }
    return Effect.sync(() => void this.report({ kind: "differs", chunk: this.lease.id, ids: this.chunk.calls[0]!.ids }))
  }

  private addLanes(session: Session): Effect.Effect<void> {
    const { slots, concurrency } = this.shared
    this.isOpening = false
    const permits = this.chunk.alone === true ? concurrency() : 1
    const addLane = Effect.suspend(() => {
      const lane: Lane = { call: undefined, attempts: 0 }
      this.lanes.push(lane)
      this.startedAt ||= performance.now()
      const run = Effect.ensuring(this.runLane(lane, session), slots.release(permits))
      return Effect.map(Effect.forkDaemon(run), (fiber) => (lane.fiber = fiber))
    })
    const next = Effect.uninterruptibleMask((restore) => Effect.zipRight(restore(slots.take(permits)), addLane))
    // While calls end as fast as this loop turns, the lanes that there are will do.
    let endedBefore = 0
    const turn = (): Effect.Effect<void> => {
      const isKeepingUp = this.ended.calls > endedBefore
      endedBefore = this.ended.calls
      return isKeepingUp ? Effect.yieldNow() : Effect.zipRight(next, Effect.yieldNow())
    }
    return Effect.whileLoop({ while: () => this.waiting.length > 0, body: turn, step: () => {} })
  }

  /** Once all its calls have ended, the time that each took up. */
  private pace(): number | undefined {
    if (this.waiting.length > 0 || this.lanes.some(({ call }) => call !== undefined)) return undefined
    const millis = performance.now() - this.startedAt
    // A short chunk that left slots empty would have taken no longer with a few more calls.
    const room = millis < shortMillis ? Math.min(this.shared.concurrency(), 8) : 1
    return millis / Math.max(this.ended.calls, room)
  }

  private runLane(lane: Lane, session: Session): Effect.Effect<void> {
    const { rate, alone } = this.chunk
    const { id: chunk, job } = this.lease
    const { outbox, passRate, yieldIfBlocked, onBroken } = this.shared
    // So that the next worker knows, if this one dies now, that nothing else was running.
    const mark = alone === true ? Effect.ignore(Effect.tryPromise(() => job.updateProgress(1))) : Effect.void
    const mayBegin = rate === undefined ? mark : Effect.zipRight(passRate(runOfChunk(chunk), rate), mark)
    const throttle: Limits["throttle"] = (attempt) => Effect.map(mayBegin, () => void (lane.attempts = attempt))

    const runCall = ({ ids, item, retries, timeoutMillis }: Call): Effect.Effect<void, BatchError> => {
      const saveStep: Limits["saveStep"] = (_, step) =>
        Effect.suspend(() => this.report({ kind: "step", chunk, ids, step }))
      const onResult = (result: ItemResult): Effect.Effect<void> => {
        lane.call = undefined
        this.ended.calls++
        const paceMillis = this.pace()
        const report = { kind: "result", chunk, ids, result, isGroup: item.members && true, paceMillis } as const
        for (const { status } of resultsOf(report)) if (status !== "interrupted") this.ended[status]++
        const written = this.report(report)
        return outbox.isFull() ? Effect.interruptible(written) : Effect.void
      }
      const run = Effect.flatMap(yieldIfBlocked, () =>
        session.run(item, { retries, timeoutMillis, throttle, saveStep })
      )
      return Effect.flatMap(Effect.interruptible(run), onResult)
    }

    const calls = Effect.whileLoop({
      while: () => ((lane.attempts = 0), (lane.call = this.waiting.shift()) !== undefined),
      body: () => runCall(lane.call!),
      step: () => {}
    })
    return Effect.catchAllCause(calls, (cause) => {
      if (lane.call) this.report({ kind: "returned", chunk, ids: lane.call.ids, attempts: lane.attempts })
      lane.call = undefined
      if (!Cause.isInterrupted(cause)) return onBroken(cause)
      return Cause.isInterruptedOnly(cause)
        ? Effect.void
        : Effect.logWarning("An item failed while it was being stopped.", cause)
    })
  }
}
