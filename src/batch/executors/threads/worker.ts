// The module that each thread of a batch loads. The pool calls `open` first, `attempt` for each try, and `close` last.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isPromiseLike } from "effect/Predicate"
import * as Scope from "effect/Scope"
import { isAsyncFunction } from "node:util/types"
import { answersAbort } from "../../../core/kernel.js"
import { registerSecrets } from "../../../shared/secrets.js"
import { readable } from "../../../shared/thrown.js"
import type { Context } from "../../../threads/Threads.js"
import { BatchError } from "../../errors.js"
import { makeAttempt } from "../../job/attempt.js"
import type { ErrorData } from "../../job/errorData.js"
import type { Attempt, WorkItem } from "../../job/work.js"
import { catchUncaughtErrors } from "../../job/uncaughtErrors.js"
import { loadJob } from "../../job/load.js"
import type { ItemContext, JobSpec } from "../../job/model.js"

/** The job that the threads are to run. */
export interface Wanted {
  readonly file: string
  readonly name: string
  readonly version: string
  readonly secrets: ReadonlyArray<string>
}

/** The one attempt that this thread is running. */
interface Running {
  readonly context: Context
  /** Settles when the job's promise does. */
  settled: Promise<unknown> | undefined
}

const scope = Effect.runSync(Scope.make())
let attemptHere: Attempt
let running: Running

/** The job's context, with a signal that code which never yields can poll, as it can the pool's. */
const pollable = (context: ItemContext, pool: Context): ItemContext => ({
  attempt: context.attempt,
  index: context.index,
  key: context.key,
  get signal() {
    const { signal } = context
    const first = (): AbortSignal => (pool.signal.aborted ? pool.signal : signal)
    const read = (key: "aborted" | "reason"): PropertyDescriptor => ({
      configurable: true,
      get: () => Reflect.get(AbortSignal.prototype, key, first()) as unknown
    })
    return Object.defineProperties(signal, {
      aborted: read("aborted"),
      reason: read("reason"),
      throwIfAborted: { configurable: true, value: () => AbortSignal.prototype.throwIfAborted.call(first()) }
    })
  }
})

const watched = (job: JobSpec): JobSpec => {
  const run: JobSpec["run"] = (item, context) => {
    const current = running
    // The pool discards whatever an aborted item returns.
    const unlessAbort = (error: unknown): void => {
      if (!answersAbort(error, current.context.signal)) throw readable(error)
    }
    try {
      const returned = job.run(item, pollable(context, current.context))
      if (!isPromiseLike(returned) || Effect.isEffect(returned)) return returned
      const promise = Promise.resolve(returned).catch(unlessAbort)
      current.settled = Promise.allSettled([promise])
      return promise
    } catch (error) {
      return unlessAbort(error)
    }
  }
  // An async function can use no services, and is spared loading them only while it still looks like one.
  return { ...job, run, isSelfContained: job.layer === undefined && isAsyncFunction(job.run) }
}

export const open = ({ file, name, version, secrets }: Wanted): Effect.Effect<void, BatchError> =>
  Effect.gen(function* () {
    registerSecrets(secrets)
    const job = yield* loadJob(file)
    if (job.name !== name || job.version !== version) {
      const label = (one: Pick<Wanted, "name" | "version">): string =>
        `"${one.name}"${one.version && ` version ${one.version}`}`
      const message = `${file} exports the job ${label(job)}, but the run is of ${label({ name, version })}.`
      return yield* new BatchError({ reason: "job", message })
    }
    yield* catchUncaughtErrors
    attemptHere = yield* makeAttempt(watched(job))
  }).pipe(
    Scope.extend(scope),
    Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause)))
  )

/** Gives the result as JSON text, or undefined if the job interrupted itself. */
export const attempt = (
  { work, number }: { readonly work: WorkItem; readonly number: number },
  context: Context
): Effect.Effect<string | undefined, ErrorData> => {
  const current = (running = { context, settled: undefined } as Running)
  return attemptHere(work, number, undefined).pipe(
    Effect.catchAllCause((cause) =>
      Cause.isInterruptedOnly(cause) ? Effect.succeed(undefined) : Effect.failCause(cause)
    ),
    // A promise that ignores its signal keeps the thread busy, so that the pool ends the thread and the promise with it.
    Effect.onInterrupt(() => Effect.promise(async () => current.settled))
  )
}

export const close = (): Effect.Effect<void> => Scope.close(scope, Exit.void)
