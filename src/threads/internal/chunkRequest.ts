import * as Cause from "effect/Cause"
import * as FiberId from "effect/FiberId"
import type { Transferable } from "node:worker_threads"
import type { Site } from "../../core/kernel.js"
import { durationMillis } from "../../shared/options.js"
import { timedOut } from "../../shared/timedOut.js"
import { type WorkerPool, poolClosed } from "./workerPool.js"
import { NotCloneable, type WorkerFailed } from "./errors.js"
import { canClone, pathToUncloneable } from "./pack.js"
import { Abort, Cell, type Chunk, type ChunkOrder, itemAt, partOf, type Report, revoked } from "./protocol.js"
import type { ActiveRequest, Thread } from "./thread.js"
import { after, type Timer } from "./timer.js"
import type { MaybeDuration, PoolError } from "./types.js"
import { causeOfRaised } from "./unpack.js"

/** What became of a chunk's items. Each of them is in exactly one piece of news of the first three kinds. */
export type ChunkNews<E> =
  /** The items from `index` on. Their values are the first in `values`. */
  | ({ readonly type: "succeeded"; readonly index: number; readonly count: number } & Pick<Report, "values" | "counts">)
  /** An interruption means that the item was cancelled. The site's `name` is the export that failed, if known. */
  | { readonly type: "failed"; readonly cause: Cause.Cause<E>; readonly site: Site }
  /** These items have no result and may be sent again. */
  | { readonly type: "returned"; readonly chunk: Chunk }
  /** An item failed after its timeout had already taken its place. */
  | { readonly type: "failedLate"; readonly cause: Cause.Cause<E>; readonly site: Site }
  /** The last news: the thread is the sender's again. */
  | { readonly type: "ended"; readonly run: FinishedRun | undefined }

/** A chunk that ran to its end: where it began, how many items it ran, in what time, and its accumulator. */
export interface FinishedRun {
  readonly index: number
  readonly count: number
  readonly millis: number
  readonly partial?: unknown
}

export interface ChunkLimits<D extends MaybeDuration> {
  /** For each item. */
  readonly timeout?: D
  readonly transfer?: ReadonlyArray<Transferable> | undefined
}

/** The option `timeout` in milliseconds. Throws at a bad one. */
export const timeoutMillisOf = ({ timeout }: { readonly timeout?: MaybeDuration }): number | undefined =>
  timeout === undefined ? undefined : durationMillis("timeout", timeout)

/** When a chunk has taken this long, the items that have not begun are taken back for other threads. */
const overdueMillis = 30

export const interrupted: Cause.Cause<never> = Cause.interrupt(FiberId.none)

/** Names an item, and the export that it failed in: the one given, or else the only one. */
export const siteOf = ({ chunk, operation: { steps } }: ChunkOrder, position: number, name?: string): Site => ({
  name: name ?? (steps.length === 1 ? steps[0]!.name : undefined),
  index: chunk.index + position,
  item: itemAt(chunk, position)
})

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
export class ChunkRequest<E, D extends MaybeDuration> implements ActiveRequest {
  /** The items before this position have been accounted for. */
  private next = 0
  /** The items from this position on have been taken back. */
  private end: number
  private isRevoked = false
  private hasEnded = false
  private sendMillis = 0
  private timer: Timer | undefined
  /** Why the last item was asked to end, and what it raised after that. */
  private cut: { readonly cause: Cause.Cause<PoolError<D>>; late: Cause.Cause<E | PoolError<D>> } | undefined

  constructor(
    private readonly workers: WorkerPool,
    private readonly thread: Thread,
    private readonly order: ChunkOrder,
    private readonly limits: ChunkLimits<D>,
    private readonly tell: (news: ChunkNews<E | PoolError<D>>) => void
  ) {
    this.end = order.chunk.count
  }

  start(): void {
    const { transfer } = this.limits
    const startedAt = performance.now()
    try {
      this.thread.send(this.order, transfer, this)
    } catch (cause) {
      // A chunk goes back whole. It is then sent in smaller ones, until the item at fault is alone.
      if (this.end === 1)
        this.fail(Cause.fail(new NotCloneable({ path: uncloneablePath(this.order, transfer), cause })))
      return this.finish()
    }
    this.sendMillis = performance.now() - startedAt
    if (this.end === 1) return this.startTimeout()
    // Once the rest is taken back only one item is left, and it has begun: its timeout is a little late, never early.
    this.wait(Math.min(overdueMillis, timeoutMillisOf(this.limits) ?? Infinity), () => {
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
      const cause = causeOfRaised<E>(report.failure.raised)
      if (isCut(this.next)) this.cut!.late = cause
      else this.fail(cause, report.failure.name)
    }
    if (report.end === undefined) return
    this.workers.noteStart()
    const { millis, partial } = report.end
    this.finish({ index: this.order.chunk.index, count: this.next, millis: millis + this.sendMillis, partial })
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
    const culprit = this.limits.transfer === undefined ? begun - 1 : 0
    const finished = culprit - this.next
    if (finished > 0 && needsValues) {
      this.giveBack(this.next, culprit)
      this.next = culprit
    } else this.succeed(finished, { values: [], counts: [] })
    if (failure !== undefined) {
      if (finished < 0) this.workers.onUnobserved(failure)
      else if (this.cut !== undefined) this.cut.late = Cause.sequential(this.cut.late, Cause.fail(failure))
      else this.fail(Cause.fail(failure))
    }
    this.finish()
  }

  private succeed(count: number, { values, counts }: Pick<Report, "values" | "counts">): void {
    if (count <= 0) return
    this.tell({ type: "succeeded", index: this.order.chunk.index + this.next, count, values, counts })
    this.next += count
  }

  private fail(cause: Cause.Cause<E | PoolError<D>>, name?: string): void {
    this.tell({ type: "failed", cause, site: siteOf(this.order, this.next++, name) })
  }

  private giveBack(from: number, to: number): void {
    if (from < to) this.tell({ type: "returned", chunk: partOf(this.order.chunk, from, to) })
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
    const millis = timeoutMillisOf(this.limits)
    if (millis === undefined) return
    // There is a timeout, which the compiler cannot tell of `D`.
    this.wait(millis, () => this.cutShort(Cause.fail(timedOut(millis) as PoolError<D>), Abort.timedOut))
  }

  private revoke(): void {
    if (this.isRevoked) return
    this.isRevoked = true
    const count = this.end
    this.end = Math.max(1, Atomics.exchange(this.thread.cells, Cell.claims, revoked))
    this.giveBack(this.end, count)
  }

  private cutShort(cause: Cause.Cause<PoolError<D>>, reason: number): void {
    if (this.hasEnded || this.cut !== undefined) return
    this.cut = { cause, late: Cause.empty }
    this.wait(this.workers.settings.graceMillis, () => this.thread.stop())
    this.revoke()
    this.thread.abort(reason)
  }

  private finish(run?: FinishedRun): void {
    this.hasEnded = true
    this.timer?.cancel()
    if (this.cut !== undefined && this.next === this.end - 1) {
      const { cause, late } = this.cut
      const isReplaced = Cause.isFailure(cause) && Cause.isFailure(late) && !Cause.isDie(late)
      if (isReplaced) this.tell({ type: "failedLate", cause: late, site: siteOf(this.order, this.next) })
      this.fail(isReplaced || Cause.isEmpty(late) ? cause : Cause.sequential(cause, late))
    }
    this.giveBack(this.next, this.end)
    this.thread.markIdle()
    this.tell({ type: "ended", run })
  }
}
