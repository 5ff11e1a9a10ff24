import * as Cause from "effect/Cause"
import * as FiberId from "effect/FiberId"
import type { Transferable } from "node:worker_threads"
import { timedOut } from "../../shared/timedOut.js"
import { type WorkerPool, poolClosed } from "./workerPool.js"
import { NotCloneable, type WorkerFailed } from "./errors.js"
import { canClone, pathToUncloneable } from "./pack.js"
import { Abort, Cell, itemAt, type ChunkOrder, type Report, revoked } from "./protocol.js"
import type { ActiveRequest, Thread } from "./thread.js"
import { after, type Timer } from "./timer.js"
import { causeOfRaised } from "./unpack.js"

/** Learns what became of a chunk's items, by their position in it. Each is in exactly one of the first three calls. */
export interface ChunkObserver {
  /** The values are the first in `report`. */
  succeeded(position: number, count: number, report: Pick<Report, "values" | "counts">): void
  /** An interruption means that the item was cancelled. `name` is the export that failed, if known. */
  failed(position: number, cause: Cause.Cause<unknown>, name?: string): void
  /** These items have no result and may be sent again. */
  returned(position: number, count: number): void
  /** An item failed after its timeout had already taken its place. */
  failedLate(position: number, cause: Cause.Cause<unknown>): void
  /** The last call: the thread is the sender's again. A chunk that ran to its end says how many items it ran, in what time, and its accumulator. */
  ended(run?: { readonly count: number; readonly millis: number; readonly partial?: unknown }): void
}

export interface ChunkLimits {
  /** For each item. */
  readonly timeoutMillis: number | undefined
  readonly transfers?: ReadonlyArray<Transferable> | undefined
}

/** When a chunk has taken this long, the items that have not begun are taken back for other threads. */
const overdueMillis = 30

export const interrupted: Cause.Cause<never> = Cause.interrupt(FiberId.none)

const uncloneablePath = ({ chunk, operation, initial }: ChunkOrder, transfers: unknown): string => {
  const parts: Array<[string, unknown]> = [
    ...operation.steps.map((step): [string, unknown] => ["data", step.data]),
    ["initial", initial],
    ["input", itemAt(chunk, 0)]
  ]
  const culprit = parts.find(([, value]) => !canClone(value))
  return culprit !== undefined ? pathToUncloneable(...culprit) : transfers === undefined ? "input" : "transfer"
}

/** One chunk on one thread, from its sending to its last report, with its deadlines. */
export class ChunkRequest implements ActiveRequest {
  /** The items before this position have been accounted for. */
  private next = 0
  /** The items from this position on have been taken back. */
  private end: number
  private isRevoked = false
  private hasEnded = false
  private sendMillis = 0
  private timer: Timer | undefined
  /** Why the last item was asked to end, and what it raised after that. */
  private cut: { readonly cause: Cause.Cause<unknown>; late: Cause.Cause<unknown> } | undefined

  constructor(
    private readonly workers: WorkerPool,
    private readonly thread: Thread,
    private readonly order: ChunkOrder,
    private readonly limits: ChunkLimits,
    private readonly observer: ChunkObserver
  ) {
    this.end = order.chunk.count
  }

  start(): void {
    const { transfers, timeoutMillis } = this.limits
    const startedAt = performance.now()
    try {
      this.thread.send(this.order, transfers, this)
    } catch (cause) {
      // A chunk goes back whole. It is then sent in smaller ones, until the item at fault is alone.
      if (this.end === 1)
        this.fail(Cause.fail(new NotCloneable({ path: uncloneablePath(this.order, transfers), cause })))
      return this.finish()
    }
    this.sendMillis = performance.now() - startedAt
    if (this.end === 1) return this.startTimeout()
    // Once the rest is taken back only one item is left, and it has begun: its timeout is a little late, never early.
    this.wait(Math.min(overdueMillis, timeoutMillis ?? Infinity), () => {
      this.startTimeout()
      this.revoke()
    })
  }

  /** Asks the running item to end, and starts no other. */
  cancel(): void {
    this.cutShort(interrupted, Abort.cancelled)
  }

  onPoolClosing(): void {
    this.cutShort(poolClosed(), Abort.cancelled)
  }

  onReport(report: Report): void {
    const isCut = (position: number): boolean => this.cut !== undefined && position >= this.end - 1
    // What an item returns after it was asked to end may be half done.
    const count =
      report.succeeded > 0 && isCut(this.next + report.succeeded - 1) ? report.succeeded - 1 : report.succeeded
    this.succeed(count, report)
    if (report.failure !== undefined) {
      const cause = causeOfRaised(report.failure.raised)
      if (isCut(this.next)) this.cut!.late = cause
      else this.fail(cause, report.failure.name)
    }
    if (report.end === undefined) return
    this.workers.noteStart()
    this.finish({ ...report.end, count: this.next, millis: report.end.millis + this.sendMillis })
  }

  onDeath(death: WorkerFailed | undefined): void {
    const { unreadable } = this.thread
    const needsValues = this.order.operation.output.startsWith("value")
    // Any of several results may be the unreadable one, so all go back, to be sent in smaller chunks.
    if (unreadable !== undefined && needsValues && this.end - this.next > 1 && this.cut === undefined)
      return this.finish()
    const failure = unreadable ?? death
    const begun = this.isRevoked ? this.end : Atomics.load(this.thread.cells, Cell.claims)
    this.workers.noteStart(begun === 0 ? death : undefined)
    // Transferred buffers went with the thread, so their item cannot be sent again.
    const culprit = this.limits.transfers === undefined ? begun - 1 : 0
    const finished = culprit - this.next
    if (finished > 0 && needsValues) {
      this.observer.returned(this.next, finished)
      this.next = culprit
    } else this.succeed(finished, { values: [], counts: [] })
    if (failure !== undefined) {
      if (finished < 0) this.workers.onUnobserved(failure)
      else if (this.cut !== undefined) this.cut.late = Cause.sequential(this.cut.late, Cause.fail(failure))
      else this.fail(Cause.fail(failure))
    }
    this.finish()
  }

  private succeed(count: number, report: Pick<Report, "values" | "counts">): void {
    if (count <= 0) return
    this.next += count
    this.observer.succeeded(this.next - count, count, report)
  }

  private fail(cause: Cause.Cause<unknown>, name?: string): void {
    this.observer.failed(this.next++, cause, name)
  }

  /** Sets the one timer. News that came while this thread was too busy to read it is read first, and may cancel it. */
  private wait(millis: number, fire: () => void): void {
    this.timer?.cancel()
    const timer = (this.timer = after(millis, () => {
      this.thread.drain()
      if (!this.hasEnded && this.timer === timer) fire()
    }))
  }

  private startTimeout(): void {
    const millis = this.limits.timeoutMillis
    if (millis !== undefined) this.wait(millis, () => this.cutShort(Cause.fail(timedOut(millis)), Abort.timedOut))
  }

  private revoke(): void {
    if (this.isRevoked) return
    this.isRevoked = true
    const count = this.end
    this.end = Math.max(1, Atomics.exchange(this.thread.cells, Cell.claims, revoked))
    if (this.end < count) this.observer.returned(this.end, count - this.end)
  }

  private cutShort(cause: Cause.Cause<unknown>, reason: number): void {
    if (this.hasEnded || this.cut !== undefined) return
    this.cut = { cause, late: Cause.empty }
    this.wait(this.workers.settings.graceMillis, () => this.thread.stop())
    this.revoke()
    this.thread.abort(reason)
  }

  private finish(run?: Parameters<ChunkObserver["ended"]>[0]): void {
    this.hasEnded = true
    this.timer?.cancel()
    if (this.cut !== undefined && this.next === this.end - 1) {
      const { cause, late } = this.cut
      const isReplaced = Cause.isFailure(cause) && Cause.isFailure(late) && !Cause.isDie(late)
      if (isReplaced) this.observer.failedLate(this.next, late)
      this.fail(isReplaced || Cause.isEmpty(late) ? cause : Cause.sequential(cause, late))
    }
    if (this.next < this.end) this.observer.returned(this.next, this.end - this.next)
    this.thread.markIdle()
    this.observer.ended(run)
  }
}
