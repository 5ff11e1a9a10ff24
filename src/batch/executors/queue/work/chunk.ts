import type { Job as BullJob } from "bullmq"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import { describeValue } from "../../../../shared/describe.js"
import type { BatchError } from "../../../errors.js"
import type { Limits } from "../../../job/work.js"
import type { Session } from "../../executor.js"
import { type Call, type Chunk, isChunk, type News, type Order, runOfChunk } from "../protocol.js"
import type { Outbox } from "./outbox.js"
import type { RateGate } from "./rate.js"

/** What the chunks of one worker share. */
export interface Shared {
  readonly outbox: Outbox
  readonly passRate: RateGate
  /** Starts a call's fiber at once. */
  readonly start: (call: Effect.Effect<void, BatchError>) => Fiber.RuntimeFiber<void, BatchError>
  /** Told when none of a chunk's calls runs or waits any more. */
  readonly onEnded: (chunk: HeldChunk) => void
  /** How many calls are running. */
  busy: number
}

/** A call that has a slot, and the attempts that it has begun. */
interface Running {
  readonly call: Call
  fiber?: Fiber.RuntimeFiber<void, BatchError>
  attempts: number
}

/** Beside a call that takes longer, what a chunk of its own costs does not matter. */
const shortMillis = 100

const warnOfFailure = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
  Cause.isInterruptedOnly(cause) ? Effect.void : Effect.logWarning("An item failed while it was being stopped.", cause)

/** A chunk on a worker. Each of its calls ends in exactly one report. */
export class HeldChunk {
  readonly chunk: Chunk
  readonly run: string
  readonly waiting: Array<Call>
  readonly running = new Set<Running>()
  /** Opens once it has had an order. */
  readonly recalled = Effect.unsafeMakeLatch()
  isLost = false
  private hasEnded = false

  constructor(
    readonly job: BullJob<unknown>,
    private readonly shared: Shared
  ) {
    this.chunk = isChunk(job.data) ? job.data : { calls: [], params: {} }
    this.run = runOfChunk(job.id!)
    this.waiting = [...this.chunk.calls]
  }

  report({ ids }: Call, news: News): void {
    if (!this.isLost) this.shared.outbox.put(this.run, { chunk: this.job.id!, ids, ...news })
  }

  /** Starts the next call, if one still waits. Either way, `release` gives up its slot afterwards. */
  startNext(session: Session, release: Effect.Effect<unknown>): Effect.Effect<unknown> {
    const { job, chunk, run, shared } = this
    const call = this.waiting.shift()
    if (call === undefined) return release
    const [running, startedAt, company]: [Running, number, number] = [
      { call, attempts: 0 },
      performance.now(),
      ++shared.busy
    ]
    // So that the next worker knows, if this one dies now, that nothing else was running.
    const mark = chunk.alone === true ? Effect.ignore(Effect.tryPromise(() => job.updateProgress(1))) : Effect.void
    const mayBegin = chunk.rate ? Effect.zipRight(shared.passRate(run, chunk.rate), mark) : mark
    const limits: Limits = {
      retries: call.retries,
      timeoutMillis: call.timeoutMillis,
      throttle: (attempt) => Effect.map(mayBegin, () => void (running.attempts = attempt)),
      saveStep: (_, step) => Effect.suspend(() => (this.report(call, { kind: "step", step }), shared.outbox.flush(run)))
    }
    const end = (news: News): Effect.Effect<unknown> => {
      this.report(call, news)
      this.running.delete(running)
      shared.busy--
      this.checkEnded()
      return release
    }
    const ended = Effect.matchCauseEffect(Effect.interruptible(Effect.suspend(() => session.run(call.item, limits))), {
      onSuccess: (result) => {
        const millis = performance.now() - startedAt
        const paceMillis = millis < shortMillis ? millis / Math.max(company, shared.busy) : millis
        return end({ kind: "result", result, isGroup: call.item.members && true, paceMillis })
      },
      onFailure: (cause) =>
        Effect.zipRight(
          end({ kind: "returned", attempts: running.attempts }),
          Cause.isInterrupted(cause) ? warnOfFailure(cause) : Effect.failCause(cause)
        )
    })
    this.running.add(running)
    running.fiber = shared.start(Effect.uninterruptible(ended))
    return Effect.void
  }

  /** Gives back the calls that wait for a slot. */
  giveBack(why: News = { kind: "returned", attempts: 0 }): void {
    for (const call of this.waiting.splice(0)) this.report(call, why)
    this.checkEnded()
  }

  /** Gives back the calls that have not begun, or with `cancel` all. */
  obey(order: Order["order"]): void {
    this.giveBack()
    this.recalled.unsafeOpen()
    for (const { fiber, attempts } of this.running) {
      if (order === "cancel" || attempts === 0) fiber?.unsafeInterruptAsFork(FiberId.none)
    }
  }

  /** Stops it and reports no more: whoever has the job now answers for it. */
  lose(): Effect.Effect<void> {
    const [first, ...others] = this.isLost ? [] : this.running
    this.isLost = true
    this.obey("cancel")
    if (first === undefined) return Effect.void
    const items = `${describeValue(first.call.item.input ?? first.call.item.key)}${others[0] ? " and others" : ""}`
    const warning = `Lost the lock on the item ${items}, and stopped it here. The event loop was blocked, or Redis was away.`
    return Effect.logWarning(warning)
  }

  private checkEnded(): void {
    if (this.hasEnded || this.waiting.length + this.running.size > 0) return
    this.hasEnded = true
    this.shared.onEnded(this)
  }
}
