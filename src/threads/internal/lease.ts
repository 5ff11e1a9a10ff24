import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Held, reportUnobserved, type Site, unlessInterrupted } from "../../core/kernel.js"
import { type ChunkLimits, ChunkRequest } from "./chunkRequest.js"
import { Completion } from "./completion.js"
import type { NotCloneable, WorkerFailed } from "./errors.js"
import type { Operation } from "./protocol.js"
import type { Thread } from "./thread.js"
import type { Waiter, WorkerPool } from "./workerPool.js"

/** One call of one export. */
interface Call extends ChunkLimits {
  readonly name: string
  readonly input: unknown
  readonly data?: unknown
  /** Names the item in failures that nobody is left to observe. */
  readonly site: Site
  /** Gets what the pool's wrapper sends from this thread, until the thread's next call. */
  readonly onMessage?: Thread["onMessage"]
}

type CallError = WorkerFailed | NotCloneable | Cause.TimeoutException

/**
 * Runs an export that gives `A` or fails with `E`, which only its caller can know. If interrupted, it returns once the
 * item has ended, or its thread has.
 */
export type CallOnThread = <A, E>(call: Call) => Effect.Effect<A, E | CallError>

/** Gives nothing if the thread died before it began the item. */
const send = <A, E>(workers: WorkerPool, thread: Thread, call: Call): Effect.Effect<{ readonly value: A } | void, E> =>
  Effect.uninterruptibleMask((restore) => {
    const { name, input, data, site } = call
    const operation: Operation = { steps: [{ kind: "map", name, data }], output: "value" }
    const ended = new Completion()
    const late: Array<Held> = []
    let exit: Exit.Exit<{ readonly value: A } | void, E> = Exit.void
    const request = new ChunkRequest(
      workers,
      thread,
      { operation, chunk: { index: 0, count: 1, items: [input] } },
      call,
      {
        succeeded: (_position, _count, { values }) => (exit = Exit.succeed({ value: values[0] as A })),
        failed: (_position, cause) => (exit = Exit.failCause(cause as Cause.Cause<E>)),
        failedLate: (_position, cause) => late.push({ cause, site }),
        returned: () => {},
        ended: () => ended.complete()
      }
    )
    thread.onMessage = call.onMessage
    request.start()
    const cancel = (): Effect.Effect<void> => (request.cancel(), ended.await)
    return Effect.flatMap(Effect.catchAllCause(restore(ended.await), cancel), () =>
      Exit.isSuccess(exit)
        ? exit
        : Effect.zipRight(
            reportUnobserved(late),
            unlessInterrupted(restore, [{ cause: exit.cause, site }], () => exit)
          )
    )
  })

/** Waits in the pool's queue for a thread, and holds it while `use` runs. If it dies, the next call waits for another. */
export const withThread = <A, E>(
  workers: WorkerPool,
  use: (call: CallOnThread) => Effect.Effect<A, E>
): Effect.Effect<A, E | WorkerFailed> =>
  Effect.suspend(() => {
    let held: Thread | undefined
    let waiter: Waiter | undefined
    const release = (): void => {
      if (waiter !== undefined) workers.withdraw(waiter)
      if (held !== undefined) workers.release(held)
      held = undefined
    }
    const acquire: Effect.Effect<Thread, WorkerFailed> = Effect.suspend(() => {
      if (held?.isEnding === false && !workers.isClosed) return Effect.succeed(held)
      release()
      const answer = new Completion<Effect.Effect<Thread, WorkerFailed>>()
      waiter = {
        onThread: (thread) => ((held = thread), answer.complete(acquire)),
        onRefusal: (cause) => answer.complete(Effect.failCause(cause))
      }
      workers.enqueue(waiter)
      return held === undefined ? Effect.flatten(answer.await) : acquire
    })
    const call: CallOnThread = <B, E2>(request: Call) =>
      acquire.pipe(
        Effect.flatMap((thread) => send<B, E2>(workers, thread, request)),
        Effect.flatMap((sent) => (sent ? Effect.succeed(sent.value) : call<B, E2>(request)))
      )
    return Effect.ensuring(
      Effect.flatMap(acquire, () => use(call)),
      Effect.sync(release)
    )
  })
