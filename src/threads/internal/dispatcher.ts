import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Transferable } from "node:worker_threads"
import type { Lane, Loop } from "../../core/kernel.js"
import { Backlog, ChunkSizer, partOf } from "./backlog.js"
import { Completion } from "./completion.js"
import type { WorkerFailed } from "./errors.js"
import type { LoopState } from "./loopState.js"
import type { WorkerPool, Waiter } from "./workerPool.js"
import type { Outcomes } from "./outcomes.js"
import type { Partials } from "./partials.js"
import { type Chunk, itemAt, type ChunkOrder, type Operation } from "./protocol.js"
import type { Thread } from "./thread.js"
import { type ChunkObserver, ChunkRequest } from "./chunkRequest.js"

/** One run of a loop on a pool. */
export interface LoopSettings {
  readonly workers: WorkerPool
  readonly operation: Operation
  readonly state: LoopState
  readonly concurrency: number
  readonly largestChunk: number
  readonly total: number | undefined
  readonly timeoutMillis: number | undefined
  readonly transfer: ((item: unknown) => ReadonlyArray<Transferable>) | undefined
  /** If set, the engine's one item is a whole range as a `Chunk`, so nothing here counts through it. */
  readonly isRange: boolean
  readonly fold: Partials | undefined
}

/**
 * The one lane of a loop on threads: it takes items from the loop engine and deals them out in chunks. It is mutable
 * state driven by callbacks, since an item may take less time than one step of a fiber.
 */
export class Dispatcher implements Waiter {
  readonly requests = new Set<ChunkRequest>()
  private readonly done = new Completion()
  private readonly backlog = new Backlog()
  private readonly sizer: ChunkSizer
  private isWaiting = false
  private isParked = false
  private isDispatching = false
  private needsDispatch = false

  constructor(
    private readonly settings: LoopSettings,
    private readonly loop: Loop<unknown>,
    private readonly lane: Lane<unknown>,
    private readonly outcomes: Outcomes
  ) {
    this.sizer = new ChunkSizer(settings.largestChunk)
  }

  /** Runs until every item is accounted for. The engine interrupts it to cancel. */
  serve(): Effect.Effect<void> {
    this.arrive()
    const cancel = (): Effect.Effect<void> => (this.dispatch(), this.done.await)
    return Effect.zipRight(
      Effect.catchAllCause(Effect.interruptible(this.done.await), cancel),
      Effect.suspend(() => {
        this.settings.workers.forget(this.settings.operation)
        return this.outcomes.reportLate()
      })
    )
  }

  onThread(thread: Thread): void {
    this.handle(() => {
      this.isWaiting = false
      this.dropUnwanted()
      if (this.backlog.size > 0) this.send(thread)
      else this.settings.workers.release(thread)
    })
  }

  onRefusal(cause: Cause.Cause<WorkerFailed>): void {
    this.handle(() => {
      this.isWaiting = false
      this.dropUnwanted()
      if (this.backlog.size > 0) this.fail(this.backlog.take(1), 0, cause)
    })
  }

  /** Takes in news from the pool. The source and the caller's callbacks may run, so it is in the caller's context. */
  private handle(news: () => void): void {
    this.loop.context.run(() => {
      news()
      this.dispatch()
    })
  }

  private fail(chunk: Chunk, position: number, cause: Cause.Cause<unknown>, name?: string): void {
    this.outcomes.failed(chunk, position, cause, name)
    if (this.settings.workers.isClosed) this.settings.state.giveUp(-1)
  }

  private arrive(): void {
    this.handle(() => {
      this.isParked = false
      this.loop.arrive(this.lane)
      if (this.lane.isBusy) this.accept()
    })
  }

  private accept(): void {
    this.lane.isBusy = false
    if (this.settings.isRange) this.backlog.put({ ...(this.lane.item as Chunk) })
    else this.backlog.push(this.lane.index, this.lane.item)
  }

  /** Does whatever can be done now. What it calls may call it again, which only asks for another round. */
  private dispatch(): void {
    this.needsDispatch = true
    if (this.isDispatching) return
    this.isDispatching = true
    while (this.needsDispatch) {
      this.needsDispatch = false
      this.advance()
    }
    this.isDispatching = false
  }

  private advance(): void {
    const { workers, concurrency } = this.settings
    const hasRoom = this.requests.size < concurrency
    this.dropUnwanted()
    if (this.loop.isCancelling) for (const request of this.requests) request.cancel()
    // Slow items are pulled only as threads come free. Quick ones are gathered while the threads work.
    if (hasRoom || this.sizer.size > 1) this.fill()
    const wantsThread = hasRoom && this.backlog.size > 0
    if (wantsThread !== this.isWaiting) {
      this.isWaiting = wantsThread
      if (wantsThread) workers.enqueue(this)
      else workers.withdraw(this)
    }
    if (this.loop.isOver && this.backlog.size === 0 && this.requests.size === 0) this.done.complete()
  }

  private fill(): void {
    const { loop, lane } = this
    while (!this.isParked && !loop.isOver && this.backlog.size < this.sizer.size) {
      if (loop.take(lane)) this.accept()
      else if (!loop.isOver) {
        this.isParked = true
        loop.park(lane, () => queueMicrotask(() => this.arrive()))
      }
    }
    this.outcomes.noticeOwnFailure()
  }

  private dropUnwanted(): void {
    const { state } = this.settings
    if (this.loop.isCancelling) state.giveUp(-1)
    if (!state.isHalting) return
    this.loop.halt()
    while (this.backlog.size > 0 && this.backlog.firstIndex > state.lastWanted)
      this.outcomes.skipped(this.backlog.take(Infinity))
  }

  private send(thread: Thread): void {
    const { workers, operation, state, concurrency, total = Infinity, timeoutMillis, transfer, fold } = this.settings
    // Towards the end the chunks shrink, so that the threads finish together.
    const share = Math.ceil((total - this.backlog.firstIndex) / concurrency)
    const chunk = this.backlog.take(Math.max(1, Math.min(this.sizer.size, share)))
    let request: ChunkRequest
    try {
      const order: ChunkOrder = { operation, chunk, loop: state.shared, initial: fold?.initial() }
      const limits = { timeoutMillis, transfers: transfer?.(itemAt(chunk, 0)) }
      const onEnd = (): void => {
        workers.release(thread)
        this.requests.delete(request)
      }
      request = new ChunkRequest(workers, thread, order, limits, this.observe(chunk, onEnd))
    } catch (defect) {
      this.outcomes.failed(chunk, 0, Cause.die(defect))
      this.backlog.put(partOf(chunk, 1, chunk.count - 1))
      return workers.release(thread)
    }
    this.requests.add(request)
    request.start()
  }

  private observe(chunk: Chunk, onEnd: () => void): ChunkObserver {
    const { outcomes, settings } = this
    return {
      succeeded: (...news) => this.handle(() => outcomes.succeeded(chunk, ...news)),
      failed: (...news) => this.handle(() => this.fail(chunk, ...news)),
      failedLate: (...news) => outcomes.failedLate(chunk, ...news),
      returned: (position, count) =>
        this.handle(() => {
          this.backlog.put(partOf(chunk, position, count))
          this.sizer.reset()
        }),
      ended: (run) =>
        this.handle(() => {
          onEnd()
          if (run === undefined) return
          this.sizer.measured(run.count, run.millis)
          if (settings.fold !== undefined) outcomes.folded(chunk, run.count, run.partial, settings.fold)
        })
    }
  }
}
