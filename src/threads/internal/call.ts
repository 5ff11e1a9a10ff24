import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Transferable } from "node:worker_threads"
import { reportUnobserved, type Held, type Site, unlessInterrupted } from "../../core/kernel.js"
import type { WorkerPool, Waiter } from "./crew.js"
import type { Order, Report, Work } from "./protocol.js"
import type { Thread } from "./thread.js"
import { interrupted, type Observer, Trip } from "./trip.js"

interface Request {
  readonly work: Work
  readonly input: unknown
  readonly timeoutMillis: number | undefined
  readonly transfers: ReadonlyArray<Transferable> | undefined
  readonly site: Site
}

/** One item, from the queue to its exit. */
class Call implements Waiter, Observer {
  readonly done = Effect.unsafeMakeLatch()
  readonly late: Array<Held> = []
  exit: Exit.Exit<unknown, unknown> | undefined
  private trip: Trip | undefined

  constructor(
    private readonly crew: WorkerPool,
    private readonly request: Request
  ) {}

  onThread(thread: Thread): void {
    const { work, input } = this.request
    const chunk = { index: 0, count: 1, items: [input] }
    const order: Order = { work, chunk, loop: undefined, initial: undefined }
    this.trip = new Trip(this.crew, thread, order, this.request, this)
    this.trip.start()
  }

  onRefusal(cause: Cause.Cause<unknown>): void {
    this.failed(0, cause)
    this.ended()
  }

  cancel(): void {
    if (this.crew.withdraw(this)) this.onRefusal(interrupted)
    else this.trip?.cancel()
  }

  succeeded(_position: number, _count: number, report: Pick<Report, "values">): void {
    this.exit = Exit.succeed(report.values[0])
  }

  failed(_position: number, cause: Cause.Cause<unknown>): void {
    this.exit = Exit.failCause(cause)
  }

  failedLate(_position: number, cause: Cause.Cause<unknown>): void {
    this.late.push({ cause, site: this.request.site })
  }

  returned(): void {}

  ended(): void {
    if (this.exit === undefined) this.crew.enqueue(this)
    else this.done.unsafeOpen()
  }
}

/** Runs one item on a thread. If interrupted, it returns once the item has ended, or its thread has. */
export const call = (crew: WorkerPool, request: Request): Effect.Effect<unknown, unknown> =>
  Effect.uninterruptibleMask((restore) => {
    crew.check(request.work)
    const running = new Call(crew, request)
    const conclude = (): Effect.Effect<unknown, unknown> => {
      const exit = running.exit!
      if (Exit.isSuccess(exit)) return exit
      const held = [{ cause: exit.cause, site: request.site }]
      return Effect.zipRight(
        reportUnobserved(running.late),
        unlessInterrupted(restore, held, () => exit)
      )
    }
    crew.enqueue(running)
    return Effect.flatMap(Effect.exit(restore(running.done.await)), (waited) => {
      if (Exit.isSuccess(waited)) return conclude()
      running.cancel()
      return Effect.flatMap(running.done.await, conclude)
    })
  })
