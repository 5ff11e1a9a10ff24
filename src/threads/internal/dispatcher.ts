import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Held, Lane, type LaneLoop, Condition, reportUnobserved, type Site } from "../../core/kernel.js"
import type { Origin } from "../../shared/origin.js"
import { Backlog, ChunkSizer } from "./backlog.js"
import { type ChunkNews, ChunkRequest, type FinishedRun, interrupted, siteOf } from "./chunkRequest.js"
import { Lease } from "./lease.js"
import type { LoopState } from "./loopState.js"
import type { Partials } from "./partials.js"
import { type Chunk, type ChunkOrder, itemAt, type Operation, partOf } from "./protocol.js"
import type { Thread } from "./thread.js"
import type { MaybeDuration, MaybeToken, Options, PoolError } from "./types.js"
import type { WorkerPool } from "./workerPool.js"

/** One run of a loop on a pool. */
export interface LoopSettings<B, D extends MaybeDuration> {
  readonly workers: WorkerPool
  readonly operation: Operation
  readonly options: Options<never, MaybeToken, D>
  readonly origin: Origin
  readonly state: LoopState
  readonly concurrency: number
  readonly largestChunk: number
  readonly total: number | undefined
  /** If set, the engine's one item is a whole range as a `Chunk`, so nothing here counts through it. */
  readonly isRange: boolean
  readonly fold: Partials<B> | undefined
}

const noValues: ReadonlyArray<never> = []

/**
 * The one lane of a loop on threads. It takes items from the loop engine, deals them out in chunks, and tells the
 * engine what became of each. Its fiber takes a step for each chunk and the rest is mutable state, since a profile shows
 * that an item may take less time than such a step.
 */
export class Dispatcher<B, E, D extends MaybeDuration> {
  readonly requests = new Set<ChunkRequest<E, D>>()
  /** Whether the engine is being told of an item that never began, which is no progress. */
  isSkipping = false
  /** What the threads and the engine have left for the fiber to do. `hasNews` is notified of each. */
  private readonly inbox: Array<() => void> = []
  private readonly hasNews = new Condition()
  private readonly backlog = new Backlog()
  private readonly sizer: ChunkSizer
  /** Stands for each item in turn as the engine hears of its end, as if it had run in a lane of its own. */
  private readonly ending = new Lane<unknown>(0)
  private readonly late: Array<Held> = []
  private lease: Lease
  private isParked = false

  constructor(
    private readonly settings: LoopSettings<B, D>,
    private readonly loop: LaneLoop<unknown, E | PoolError<D>>,
    private readonly lane: Lane<unknown>,
    private readonly onValue: (value: B, lane: Lane<unknown>) => void
  ) {
    this.sizer = new ChunkSizer(settings.largestChunk)
    this.lease = new Lease(settings.workers, this.hasNews)
  }

  /** Runs until every item is accounted for. The engine interrupts it to cancel. */
  serve(): Effect.Effect<void> {
    this.arrive()
    const run = this.hasNews.until(() => (this.loop.context.run(() => this.advance()) ? Effect.void : undefined))
    const cancel = (cause: Cause.Cause<never>): Effect.Effect<void> => {
      // The engine does not look at how a lane ends, so a bug here would otherwise be lost.
      if (Cause.isDie(cause)) this.loop.ownFailures.push({ cause, site: { origin: this.settings.origin } })
      this.loop.cancel()
      return run
    }
    return Effect.flatMap(Effect.catchAllCause(Effect.interruptible(run), cancel), () => {
      this.settings.workers.forget(this.settings.operation)
      return reportUnobserved(this.late)
    })
  }

  private later(step: () => void): void {
    this.inbox.push(step)
    this.hasNews.notify()
  }

  /** Does whatever can be done now, and says whether the loop is done. */
  private advance(): boolean {
    while (this.inbox.length > 0) this.inbox.shift()!()
    this.dropUnwanted()
    if (this.loop.isCancelling) for (const request of this.requests) request.cancel()
    const hasRoom = this.requests.size < this.settings.concurrency
    // Slow items are pulled only as threads come free. Quick ones are gathered while the threads work.
    if (hasRoom || this.sizer.size > 1) this.fill()
    if (hasRoom && this.backlog.size > 0) this.sendNext()
    else this.lease.release()
    return this.loop.isOver && this.backlog.size === 0 && this.requests.size === 0
  }

  private arrive(): void {
    this.isParked = false
    this.loop.arrive(this.lane)
    if (this.lane.isBusy) this.accept()
  }

  private accept(): void {
    this.lane.isBusy = false
    if (this.settings.isRange) this.backlog.put({ ...(this.lane.item as Chunk) })
    else this.backlog.push(this.lane.index, this.lane.item)
  }

  private fill(): void {
    const { loop, lane } = this
    while (!this.isParked && !loop.isOver && this.backlog.size < this.sizer.size) {
      if (loop.take(lane)) this.accept()
      else if (!loop.isOver) {
        this.isParked = true
        loop.park(lane, () => this.later(() => this.arrive()))
      }
    }
    this.dropUnwanted()
  }

  private dropUnwanted(): void {
    const { state, operation } = this.settings
    // The source or `onProgress` has failed. The items already pulled still run.
    if (this.loop.ownFailures.length > 0) state.fail(this.loop.started)
    if (this.loop.isCancelling) state.giveUp(-1)
    if (!state.isHalting) return
    this.loop.halt()
    this.isSkipping = true
    while (this.backlog.size > 0 && this.backlog.firstIndex > state.lastWanted) {
      const chunk = this.backlog.take(Infinity)
      if (!operation.output.startsWith("value")) continue
      for (let at = 0; at < chunk.count; at++) this.fail(interrupted, siteOf({ operation, chunk }, at))
    }
    this.isSkipping = false
  }

  private sendNext(): void {
    const { workers, operation, concurrency, total = Infinity } = this.settings
    const answer = this.lease.poll()
    if (answer === undefined) return
    this.hasNews.notify()
    if (Exit.isFailure(answer)) return this.fail(answer.cause, siteOf({ operation, chunk: this.backlog.take(1) }, 0))
    // Towards the end the chunks shrink, so that the threads finish together.
    const share = Math.ceil((total - this.backlog.firstIndex) / concurrency)
    const chunk = this.backlog.take(Math.max(1, Math.min(this.sizer.size, share)))
    try {
      this.send(chunk, answer.value, this.lease)
      this.lease = new Lease(workers, this.hasNews)
    } catch (defect) {
      this.fail(Cause.die(defect), siteOf({ operation, chunk }, 0))
      this.backlog.put(partOf(chunk, 1, chunk.count))
    }
  }

  /** Throws what the caller's `initial` or `transfer` does. */
  private send(chunk: Chunk, thread: Thread, lease: Lease): void {
    const { workers, operation, options, state, fold } = this.settings
    const order: ChunkOrder = { operation, chunk, loop: state.shared, initial: fold?.initial() }
    const limits = { timeout: options.timeout, transfer: options.transfer?.(itemAt(chunk, 0) as never) }
    const request = new ChunkRequest<E, D>(workers, thread, order, limits, (news) =>
      this.later(() => {
        this.receive(news)
        if (news.type !== "ended") return
        lease.release()
        this.requests.delete(request)
      })
    )
    this.requests.add(request)
    request.start()
  }

  private receive(news: ChunkNews<E | PoolError<D>>): void {
    switch (news.type) {
      case "succeeded":
        return this.succeed(news)
      case "failed":
        return this.fail(news.cause, news.site)
      case "failedLate":
        return void this.late.push({ cause: news.cause, site: { ...news.site, origin: this.settings.origin } })
      case "returned":
        this.backlog.put(news.chunk)
        return this.sizer.reset()
      case "ended":
        return news.run && this.ended(news.run)
    }
  }

  private succeed({ index, count, values, counts }: ChunkNews<never> & { readonly type: "succeeded" }): void {
    if (this.settings.isRange) return
    const { ending, loop } = this
    const { output } = this.settings.operation
    for (let done = 0, offset = 0; done < count; done++) {
      ending.index = index + done
      if (output === "value") this.onValue(values[done] as B, ending)
      else if (output === "values") {
        const size = counts[done]!
        this.onValue((size === 0 ? noValues : values.slice(offset, (offset += size))) as B, ending)
      }
      loop.succeeded(ending)
    }
  }

  private fail(cause: Cause.Cause<E | PoolError<D>>, site: Site): void {
    const { state, workers, origin } = this.settings
    this.ending.index = site.index!
    if (!Cause.isInterruptedOnly(cause)) state.fail(site.index!)
    this.loop.failed(this.ending, cause, { ...site, origin })
    if (workers.isClosed) state.giveUp(-1)
  }

  /** Learns from a chunk's time, and hands on its accumulator unless the loop will have no result anyway. */
  private ended({ index, count, millis, partial }: FinishedRun): void {
    const { fold, state, origin } = this.settings
    this.sizer.measured(count, millis)
    if (count === 0 || state.isExceptional || this.loop.isCancelling) return
    try {
      fold?.add(index, count, partial as B)
    } catch (defect) {
      this.loop.ownFailures.push({ cause: Cause.die(defect), site: { name: "combine", origin } })
      state.fail(-1)
      state.giveUp(-1)
    }
  }
}
