import * as Effect from "effect/Effect"
import { isTagged } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import type { Origin } from "../../../shared/origin.js"
import { registeredSecrets } from "../../../shared/secrets.js"
import { type CallOnThread, openWorkerPool, pathOf, withThread } from "../../../threads/kernel.js"
import { NotCloneable, type PoolOptions, WorkerFailed } from "../../../threads/Threads.js"
import { BatchError } from "../../errors.js"
import type { RunInfo, Session } from "../executor.js"
import { invalidItem } from "../../job/attempt.js"
import { type ErrorData, toErrorData } from "../../job/errorData.js"
import type { Attempt, ItemResult } from "../../job/work.js"
import { withRetries } from "../../job/retries.js"
import type { JobSpec } from "../../job/model.js"
import type { Wanted } from "./worker.js"

const notBegun: ItemResult = { status: "interrupted", attempts: 0, millis: 0 }

const cannotStart = (failure: WorkerFailed): BatchError =>
  isTagged(failure.cause, "BatchError")
    ? new BatchError({ reason: "job", message: (failure.cause as BatchError).message, cause: failure })
    : new BatchError({ reason: "executor", message: failure.message, cause: failure })

/** Tries items on one thread. If no thread can take them any more, no item is at fault: `onBroken` is told. */
const attemptOn =
  (call: CallOnThread, onBroken: (failure: WorkerFailed) => void): Attempt =>
  (work, number, timeoutMillis) => {
    const site = { index: work.index, item: work.input, attempt: number }
    return call<string | undefined, ErrorData>({ name: "attempt", input: { work, number }, timeoutMillis, site }).pipe(
      Effect.flatMap((json) => (json === undefined ? Effect.interrupt : Effect.succeed(json))),
      Effect.catchAll((error) => {
        if (error instanceof NotCloneable)
          return Effect.fail(invalidItem(work.line, error.message.replace("input.work.input", "item")))
        if (error instanceof WorkerFailed && (error.reason === "start" || error.reason === "stuck")) {
          onBroken(error)
          return Effect.interrupt
        }
        // The job's own errors were made data in the thread.
        return Effect.fail(error instanceof Error ? toErrorData(error) : error)
      })
    )
  }

/** Starts threads that have each loaded the job and built its layer. Retries and the rate stay in this thread. */
export const openThreads = (
  job: JobSpec,
  info: RunInfo,
  options: PoolOptions & { readonly module?: string | URL | undefined },
  origin: Origin
): Effect.Effect<Session, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const file = options.module === undefined ? job.file : pathOf(options.module)
    if (file === undefined) {
      const message = `threads load the job "${job.name}" by themselves: give ThreadPool.layer the \`module\` whose default export it is.`
      return yield* new BatchError({ reason: "executor", message })
    }
    const data: Wanted = { file, name: job.name, version: job.version, secrets: registeredSecrets() }
    const wrapper = { url: new URL("./worker.js", import.meta.url).href, data }
    const workers = yield* Effect.mapError(openWorkerPool(file, options, origin, wrapper), cannotStart)
    let isStopping = false
    yield* Effect.forkScoped(Effect.interruptible(Effect.map(info.stopping, () => (isStopping = true))))

    // An item has its thread before it waits for the rate, so that it begins when the rate allows and no later.
    const run: Session["run"] = (item, limits) =>
      withThread(workers, (call) => {
        if (isStopping) return Effect.succeed(notBegun)
        let broken: WorkerFailed | undefined
        const attempt = attemptOn(call, (failure) => (broken = failure))
        return Effect.tap(withRetries(attempt)(item, limits), () => broken ?? Effect.void)
      }).pipe(Effect.mapError(cannotStart))
    return { run, concurrency: Math.min(workers.settings.size, job.concurrency ?? Infinity) }
  })
