import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Transferable } from "node:worker_threads"
import type { Lane, Loop } from "../../core/kernel.js"
import { Backlog, Pace, partOf } from "./backlog.js"
import type { Board } from "./board.js"
import type { WorkerPool, Waiter } from "./crew.js"
import type { Ledger } from "./ledger.js"
import { type Chunk, itemAt, type Order, type Work } from "./protocol.js"
import type { Thread } from "./thread.js"
import { type Observer, Trip } from "./trip.js"

/** One run of a loop on a pool. */
export interface Assignment {
  readonly crew: WorkerPool
  readonly work: Work
  readonly board: Board
  readonly concurrency: number
  readonly largestChunk: number
  readonly total: number | undefined
  readonly timeoutMillis: number | undefined
  readonly transfer: ((item: unknown) => ReadonlyArray<Transferable>) | undefined
  /** If set, the engine's one item is a whole range as a `Chunk`, so nothing here counts through it. */
  readonly isRange: boolean
  readonly fold: Fold | undefined
}

/** Where the accumulators of a fold come from, and where they go. */
export interface Fold {
  readonly initial: () => unknown
  readonly add: (index: number, count: number, partial: unknown) => void
}

/** The one lane of a loop on threads: it takes items from the loop engine and deals them out in chunks. */
export class Dispatcher implements Waiter {
  readonly trips = new Set<Trip>()
  private readonly done = Effect.unsafeMakeLatch()
  private readonly backlog = new Backlog()
  private readonly pace: Pace
  private isWaiting = false
  private isParked = false
  private isPumping = false
  private needsPump = false

  constructor(
    private readonly assignment: Assignment,
    private readonly loop: Loop<unknown>,
    private readonly lane: Lane<unknown>,
    private readonly ledger: Ledger
  ) {
    this.pace = new Pace(assignment.largestChunk)
  }

  /** Runs until every item is accounted for. The engine interrupts it to cancel. */
  serve(): Effect.Effect<void> {
    this.arrive()
    const cancel = Effect.suspend(() => {
      this.pump()
      return this.done.await
    })
    return Effect.zipRight(
      Effect.catchAllCause(Effect.interruptible(this.done.await), () => cancel),
      Effect.suspend(() => {
        this.assignment.crew.forget(this.assignment.work)
        return this.ledger.reportLate()
      })
    )
  }

  onThread(thread: Thread): void {
    this.isWaiting = false
    this.dropUnwanted()
    if (this.backlog.size > 0) this.send(thread)
    else this.assignment.crew.release(thread)
    this.pump()
  }

  onRefusal(cause: Cause.Cause<unknown>): void {
    this.isWaiting = false
    this.dropUnwanted()
    if (this.backlog.size > 0) this.ledger.failed(this.backlog.take(1), 0, cause)
    if (this.assignment.crew.isClosed) this.assignment.board.giveUp(-1)
    this.pump()
  }

  private arrive(): void {
    this.isParked = false
    this.loop.arrive(this.lane)
    if (this.lane.isBusy) this.accept()
    this.pump()
  }

  private accept(): void {
    this.lane.isBusy = false
    if (this.assignment.isRange) this.backlog.put({ ...(this.lane.item as Chunk) })
    else this.backlog.push(this.lane.index, this.lane.item)
  }

  /** Does whatever can be done now. What it calls may call it again, which only asks for another round. */
  private pump(): void {
    this.needsPump = true
    if (this.isPumping) return
    this.isPumping = true
    while (this.needsPump) {
      this.needsPump = false
      this.advance()
    }
    this.isPumping = false
  }

  private advance(): void {
    const { crew, concurrency } = this.assignment
    const hasRoom = this.trips.size < concurrency
    this.dropUnwanted()
    if (this.loop.isCancelling) for (const trip of this.trips) trip.cancel()
    // Slow items are pulled only as threads come free. Quick ones are gathered while the threads work.
    if (hasRoom || this.pace.size > 1) this.fill()
    const wantsThread = hasRoom && this.backlog.size > 0
    if (wantsThread !== this.isWaiting) {
      this.isWaiting = wantsThread
      if (wantsThread) crew.enqueue(this)
      else crew.withdraw(this)
    }
    if (this.loop.isOver && this.backlog.size === 0 && this.trips.size === 0) this.done.unsafeOpen()
  }

  private fill(): void {
    const { loop, lane } = this
    while (!this.isParked && !loop.isOver && this.backlog.size < this.pace.size) {
      if (loop.take(lane)) this.accept()
      else if (!loop.isOver) {
        this.isParked = true
        loop.park(lane, () => queueMicrotask(() => this.arrive()))
      }
    }
    this.ledger.noticeOwnFailure()
  }

  private dropUnwanted(): void {
    const { board } = this.assignment
    if (this.loop.isCancelling) board.giveUp(-1)
    if (!board.isHalting) return
    this.loop.halt()
    while (this.backlog.size > 0 && this.backlog.firstIndex > board.lastWanted)
      this.ledger.skipped(this.backlog.take(Infinity))
  }

  private send(thread: Thread): void {
    const { crew, work, board, concurrency, total = Infinity, timeoutMillis, transfer, fold } = this.assignment
    // Towards the end the chunks shrink, so that the threads finish together.
    const share = Math.ceil((total - this.backlog.firstIndex) / concurrency)
    const chunk = this.backlog.take(Math.max(1, Math.min(this.pace.size, share)))
    let trip: Trip
    try {
      const order: Order = { work, chunk, loop: board.link, initial: fold?.initial() }
      const limits = { timeoutMillis, transfers: transfer?.(itemAt(chunk, 0)) }
      trip = new Trip(
        crew,
        thread,
        order,
        limits,
        this.observe(chunk, () => this.trips.delete(trip))
      )
    } catch (defect) {
      this.ledger.failed(chunk, 0, Cause.die(defect))
      this.backlog.put(partOf(chunk, 1, chunk.count - 1))
      return crew.release(thread)
    }
    this.trips.add(trip)
    trip.start()
  }

  private observe(chunk: Chunk, onEnd: () => void): Observer {
    const { ledger, assignment } = this
    return {
      succeeded: (position, count, report) => {
        ledger.succeeded(chunk, position, count, report)
        if (this.loop.isHalted) this.pump()
      },
      failed: (position, cause, name) => {
        ledger.failed(chunk, position, cause, name)
        if (assignment.crew.isClosed) assignment.board.giveUp(-1)
        this.pump()
      },
      failedLate: (position, cause) => ledger.failedLate(chunk, position, cause),
      returned: (position, count) => {
        this.backlog.put(partOf(chunk, position, count))
        this.pace.reset()
        this.pump()
      },
      ended: (run) => {
        if (run !== undefined) {
          this.pace.measured(run.count, run.millis)
          if (assignment.fold !== undefined) ledger.folded(chunk, run.count, run.partial, assignment.fold.add)
        }
        onEnd()
        this.pump()
      }
    }
  }
}
