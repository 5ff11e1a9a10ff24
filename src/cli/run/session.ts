import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { Batch, Input, type Job } from "../../batch/index.js"
import { awaitPendingCallbacks, catchUncaughtErrors } from "../../batch/kernel.js"
import * as Cancellation from "../../core/Cancellation.js"
import { counted } from "../../shared/text.js"
import * as Unobserved from "../../core/Unobserved.js"
import { inputOptions } from "../inputFlags.js"
import { showProgress } from "../progress.js"
import { complain } from "../terminal.js"
import type { RunFlags } from "./flags.js"
import { countsLine, summaryText } from "./summary.js"

interface Complaint {
  readonly message: string
}

/** What a subcommand adds to the flags. */
interface Extras<A, E> extends Batch.Options<unknown, A, E, Complaint> {
  /** From `execute`: the first Ctrl-C. */
  readonly stopping: Effect.Effect<void>
  /** Runs before the summary is printed, unless a signal stopped the run. */
  readonly afterRun?: ((summary: Batch.Summary) => Effect.Effect<void, Complaint>) | undefined
}

const optionsOf = (flags: RunFlags): Omit<Batch.Options, "onResult"> => {
  const { concurrency, retries, timeout, rate, journal, fresh, out, report } = flags
  const maxFailures = flags.failFast === true ? 1 : flags.maxFailures
  return { concurrency, retries, timeout, rate, journal, fresh, out, report, maxFailures }
}

/** Guards against stray callbacks, and tells `use` how many defects have gone to `Unobserved`, from any thread. */
const countingStrays = <A, E>(use: (strays: () => number) => Effect.Effect<A, E, Scope.Scope>): Effect.Effect<A, E> =>
  Effect.suspend(() => {
    let count = 0
    const counting = Unobserved.layer((failure) => {
      count += failure.defects.length
      return Unobserved.report(failure)
    })
    return Effect.provide(
      Effect.scoped(
        Effect.zipRight(
          catchUncaughtErrors,
          use(() => count)
        )
      ),
      counting
    )
  })

/**
 * Runs a batch as `run` and `exec` do, with progress and a summary on stderr, and gives the exit code. `stopping` drains
 * it and interruption cancels it; either way `--out` is written and the summary printed.
 */
export const runBatch = <A, E>(
  job: Job.Job<never, A, E, never>,
  input: string,
  flags: RunFlags,
  { stopping, afterRun, ...extras }: Extras<A, E>
): Effect.Effect<0 | 1, Complaint> =>
  countingStrays((strays) =>
    Effect.gen(function* () {
      const source = input === "-" ? Input.stdin(inputOptions(flags)) : Input.file(input, inputOptions(flags))
      const drain = yield* Cancellation.make()
      const token = yield* Cancellation.make()
      let latest: Batch.Progress | undefined

      const batch = Effect.flatMap(showProgress({ noun: "items", quiet: flags.quiet }), (display) => {
        const show = (): void => {
          if (latest === undefined) return
          const { succeeded, failed, skipped, retries, total } = latest
          const note = drain.isCancelled ? "stopping" : retries > 0 ? counted(retries, "retry", "retries") : undefined
          display.update({ done: succeeded + failed, failed, skipped, total, note })
        }
        const onProgress = (progress: Batch.Progress): void => {
          latest = progress
          show()
        }
        return Effect.zipRight(
          Cancellation.register(drain, Effect.sync(show)),
          Batch.run(job, source, { ...optionsOf(flags), ...extras, onProgress, drain, token })
        )
      })
      yield* stopping.pipe(
        Effect.tap(() => complain("stopping once the running items have ended. Press Ctrl-C again to cancel them.")),
        Effect.zipRight(Cancellation.cancel(drain)),
        Effect.forkScoped
      )

      return yield* Effect.uninterruptibleMask((restore) =>
        Effect.gen(function* () {
          // On a fiber that the signal does not reach, so that a cancelled run still ends with its summary.
          const fiber = yield* Effect.forkDaemon(Effect.interruptible(Effect.scoped(batch)))
          if (Exit.isFailure(yield* Effect.exit(restore(Fiber.await(fiber))))) yield* Cancellation.cancel(token)
          const exit = yield* Fiber.await(fiber)
          if (Exit.isFailure(exit)) {
            if (latest !== undefined && latest.succeeded + latest.failed > 0) {
              process.stderr.write(`Before it stopped: ${countsLine(latest)}. Those not yet recorded run again.\n`)
            }
            return yield* Effect.failCause(exit.cause)
          }
          const summary = exit.value
          if (!token.isCancelled) yield* awaitPendingCallbacks
          const isWell = summary.failed + summary.interrupted + strays() === 0 && summary.stopped === undefined
          const printSummary = Effect.sync(() => {
            if (flags.quiet !== true || !isWell) process.stderr.write(summaryText(summary, flags.fresh === true))
            if (strays() > 0)
              complain(`the job also threw ${counted(strays(), "error")} outside any item's result: see above.`)
          })
          const wasSignalled = drain.isCancelled || token.isCancelled
          yield* Effect.ensuring(restore((!wasSignalled && afterRun?.(summary)) || Effect.void), printSummary)
          return isWell ? 0 : 1
        })
      )
    })
  )
