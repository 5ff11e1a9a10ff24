import * as Effect from "effect/Effect"
import { isTagged } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import type { Origin } from "../../../shared/origin.js"
import { registeredSecrets } from "../../../shared/secrets.js"
import {
  call,
  NotCloneable,
  openWorkerPool,
  pathOf,
  type PoolOptions,
  type Work,
  WorkerFailed
} from "../../../threads/kernel.js"
import { BatchError } from "../../errors.js"
import type { RunInfo, Session } from "../executor.js"
import { invalidItem } from "../../job/attempt.js"
import { causeToErrorData, type ErrorData, toErrorData } from "../../job/errorData.js"
import type { Attempt, ItemResult } from "../../job/work.js"
import { withRetries } from "../../job/retries.js"
import type { JobSpec } from "../../job/model.js"
import type { Wanted } from "./worker.js"

const oneAttempt: Work = { steps: [{ kind: "map", name: "attempt", data: undefined }], output: "value" }
const notBegun: ItemResult = { status: "interrupted", attempts: 0, millis: 0 }

const cannotStart = (failure: WorkerFailed): BatchError =>
  isTagged(failure.cause, "BatchError")
    ? new BatchError({ reason: "job", message: (failure.cause as BatchError).message, cause: failure })
    : new BatchError({ reason: "executor", message: failure.message, cause: failure })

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
    const crew = yield* Effect.mapError(
      openWorkerPool(file, options, origin, { wrapper: new URL("./worker.js", import.meta.url).href, data }),
      cannotStart
    )
    let broken: BatchError | undefined
    let isStopping = false
    yield* Effect.forkScoped(Effect.interruptible(Effect.map(info.stopping, () => (isStopping = true))))

    const attempt: Attempt = (work, number, timeoutMillis) => {
      const site = { index: work.index, item: work.input, attempt: number }
      const sent = call(crew, { work: oneAttempt, input: { work, number }, timeoutMillis, transfers: undefined, site })
      return Effect.matchCauseEffect(sent, {
        onSuccess: (json) => (json === undefined ? Effect.interrupt : Effect.succeed(json as string)),
        onFailure: (cause): Effect.Effect<never, ErrorData> => {
          if (cause._tag !== "Fail") return Effect.fail(causeToErrorData(cause)!)
          const { error } = cause
          if (error instanceof NotCloneable) {
            return Effect.fail(invalidItem(work.line, error.message.replace("input.work.input", "item")))
          }
          if (error instanceof WorkerFailed && (error.reason === "start" || error.reason === "stuck")) {
            // No item is at fault, so the run stops in place of failing them all.
            broken ??= cannotStart(error)
            return Effect.interrupt
          }
          // The job's own errors were made data in the thread.
          return Effect.fail(error instanceof Error ? toErrorData(error) : (error as ErrorData))
        }
      })
    }

    // Items wait here and not in the pool's queue, where a drain could not withdraw them and the rate would not hold.
    const { size } = crew.settings
    const gate = yield* Effect.makeSemaphore(size)
    const run = withRetries(attempt)
    return {
      concurrency: Math.min(size, job.concurrency ?? size),
      run: (item, limits) =>
        Effect.suspend(() => (isStopping ? Effect.succeed(notBegun) : run(item, limits))).pipe(
          gate.withPermits(1),
          Effect.tap((result) => (result.status === "interrupted" && broken !== undefined ? broken : Effect.void))
        )
    }
  })
