import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import {
  awaitOrStop,
  Completion,
  Condition,
  type Held,
  reportUnobserved,
  type Site,
  unlessInterrupted
} from "../../core/kernel.js"
import { type ChunkLimits, ChunkRequest } from "./chunkRequest.js"
import type { WorkerFailed } from "./errors.js"
import type { ChunkOrder } from "./protocol.js"
import type { Thread } from "./thread.js"
import type { MaybeDuration, PoolError, Steps } from "./types.js"
import type { WorkerPool } from "./workerPool.js"

/** A place in the pool's queue, and then the thread that it was given. Calls and loops get threads in no other way. */
export class Lease {
  private answer: Exit.Exit<Thread, WorkerFailed> | undefined

  constructor(
    private readonly workers: WorkerPool,
    private readonly answered: Condition
  ) {}

  private readonly waiter = (answer: Exit.Exit<Thread, WorkerFailed>): void => {
    this.answer = answer
    this.answered.notify()
  }

  /** The thread, or why there is none, or undefined until `answered` is notified. Without one, it joins the queue. */
  poll(): Exit.Exit<Thread, WorkerFailed> | undefined {
    if (this.answer?._tag === "Success" && (this.answer.value.isEnding || this.workers.isClosed)) this.release()
    if (this.answer === undefined) this.workers.enqueue(this.waiter)
    const { answer } = this
    if (answer?._tag === "Failure") this.release()
    return answer
  }

  /** Gives the thread back, or leaves the queue. */
  release(): void {
    const { answer } = this
    this.answer = undefined
    this.workers.withdraw(this.waiter)
    if (answer?._tag === "Success") this.workers.release(answer.value)
  }
}

/** One call of one export. */
interface Call<A, E, D extends MaybeDuration> extends ChunkLimits<D> {
  readonly steps: Steps<A, E>
  readonly input: unknown
  /** Names the item in failures that nobody is left to observe. */
  readonly site: Site
  /** Gets what the pool's wrapper sends from this thread, until the thread's next call. */
  readonly onMessage?: Thread["onMessage"]
}

/** Runs an export. If interrupted, it returns once the item has ended, or its thread has. */
export type CallOnThread = <A, E, D extends MaybeDuration>(call: Call<A, E, D>) => Effect.Effect<A, E | PoolError<D>>

/** Gives nothing if the thread died before it began the item. */
const send = <A, E, D extends MaybeDuration>(workers: WorkerPool, thread: Thread, call: Call<A, E, D>) =>
  Effect.uninterruptibleMask((restore) => {
    const { steps, input, site } = call
    const order: ChunkOrder = { operation: { steps, output: "value" }, chunk: { index: 0, count: 1, items: [input] } }
    const ended = new Completion()
    const late: Array<Held> = []
    let exit: Exit.Exit<{ readonly value: A } | void, E | PoolError<D>> = Exit.void
    const request = new ChunkRequest<E, D>(workers, thread, order, call, (news) => {
      if (news.type === "succeeded") exit = Exit.succeed({ value: news.values[0] as A })
      else if (news.type === "failed") exit = Exit.failCause(news.cause)
      else if (news.type === "failedLate") late.push({ cause: news.cause, site })
      else if (news.type === "ended") ended.complete()
    })
    thread.onMessage = call.onMessage
    request.start()
    const end = awaitOrStop(restore, ended.await, () => request.cancel())
    return Effect.flatMap(end, (): Effect.Effect<{ readonly value: A } | void, E | PoolError<D>> => {
      if (Exit.isSuccess(exit)) return exit
      const raise = unlessInterrupted(restore, [{ cause: exit.cause, site }], () => exit)
      return Effect.zipRight(reportUnobserved(late), raise)
    })
  })

/** Waits in the pool's queue for a thread, and holds it while `use` runs. If it dies, the next call waits for another. */
export const withThread = <A, E>(
  workers: WorkerPool,
  use: (call: CallOnThread) => Effect.Effect<A, E>
): Effect.Effect<A, E | WorkerFailed> =>
  Effect.suspend(() => {
    const answered = new Condition()
    const lease = new Lease(workers, answered)
    const acquire: Effect.Effect<Thread, WorkerFailed> = answered.until(() => lease.poll())
    const call: CallOnThread = (request) =>
      acquire.pipe(
        Effect.flatMap((thread) => send(workers, thread, request)),
        Effect.flatMap((sent) => (sent ? Effect.succeed(sent.value) : call(request)))
      )
    return Effect.ensuring(
      Effect.flatMap(acquire, () => use(call)),
      Effect.sync(() => lease.release())
    )
  })
