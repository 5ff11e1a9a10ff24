import * as Effect from "effect/Effect"
import { isTagged } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import { withSpawner } from "../../../core/kernel.js"
import type { Origin } from "../../../shared/origin.js"
import { registeredSecrets } from "../../../shared/secrets.js"
import { openWorkerPool, pathOf, withThread } from "../../../threads/kernel.js"
import type { PoolOptions, WorkerFailed } from "../../../threads/Threads.js"
import { BatchError } from "../../errors.js"
import type { JobSpec } from "../../job/model.js"
import { withRetries } from "../../job/retries.js"
import { notBegun } from "../../job/work.js"
import type { RunInfo, Session } from "../executor.js"
import { attemptOn } from "./attempt.js"
import type { ThreadSetup } from "./messages.js"

const cannotStart = (failure: WorkerFailed): BatchError =>
  isTagged(failure.cause, "BatchError")
    ? new BatchError({ reason: "job", message: (failure.cause as BatchError).message, cause: failure })
    : new BatchError({ reason: "executor", message: failure.message, cause: failure })

/** Starts threads that have each loaded the job and set it up. Retries, the rate and the journal stay in this thread. */
export const openThreads = (
  job: JobSpec,
  { params, stopping }: RunInfo,
  options: PoolOptions & { readonly module?: string | URL | undefined },
  origin: Origin
): Effect.Effect<Session, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const file = options.module === undefined ? job.file : pathOf(options.module)
    if (file === undefined) {
      const message = `threads load the job "${job.name}" by themselves: give ThreadPool.layer the \`module\` whose default export it is.`
      return yield* new BatchError({ reason: "executor", message })
    }
    const data: ThreadSetup = { file, name: job.name, version: job.version, params, secrets: registeredSecrets() }
    const wrapper = { url: new URL("./worker.js", import.meta.url).href, data }
    const workers = yield* Effect.mapError(openWorkerPool(file, options, origin, wrapper), cannotStart)
    const spawner = yield* withSpawner(Effect.succeed)
    let isStopping = false
    yield* Effect.forkScoped(Effect.interruptible(Effect.map(stopping, () => (isStopping = true))))

    // An item has its thread before it waits for the rate, so that it begins when the rate allows and no later.
    const run: Session["run"] = (item, limits) =>
      withThread(workers, (call) => {
        if (isStopping) return Effect.succeed(notBegun)
        let broken: WorkerFailed | undefined
        const attempt = attemptOn(call, spawner, (failure) => (broken = failure))
        return Effect.tap(withRetries(attempt)(item, limits), () => broken ?? Effect.void)
      }).pipe(Effect.interruptible, Effect.mapError(cannotStart))
    return { run, concurrency: Math.min(workers.settings.size, job.concurrency ?? Infinity) }
  })
