import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import { AsyncContext } from "../../core/kernel.js"
import { resolve } from "node:path"
import { AggregateFailure } from "../../core/AggregateFailure.js"
import { badOption, durationMillis, wholeNumber } from "../../shared/options.js"
import type { Origin } from "../../shared/origin.js"
import * as Unobserved from "../../core/Unobserved.js"
import type { RunInfo } from "../executors/executor.js"
import { isInput } from "../input/model.js"
import { listPages, resultLine } from "../journal/listing.js"
import { defaultPath } from "../journal/location.js"
import { openForRun } from "../journal/open.js"
import { isJob, type JobSpec } from "../job/model.js"
import { checkOutput, journalFiles, type Protected, refuseToOverwrite, replaceFile } from "../journal/output.js"
import { renderReport } from "../journal/report/page.js"
import { Control } from "./control.js"
import type { AnyOptions, Summary } from "./options.js"
import { type AnySource, checkReadable } from "./source.js"
import { Tally } from "./tally.js"
import { checkRate } from "./throttle.js"
import { work } from "./work.js"

const overridesOf = ({ concurrency, retries, timeout }: AnyOptions): RunInfo["overrides"] => ({
  concurrency: concurrency === undefined ? undefined : wholeNumber("concurrency", concurrency, 1),
  retries: retries === undefined ? undefined : wholeNumber("retries", retries, 0),
  timeoutMillis: timeout === undefined ? undefined : durationMillis("timeout", timeout)
})

/** Finds now what would otherwise go wrong after a night's work. */
const checkFiles = (
  job: JobSpec,
  source: AnySource,
  journal: string | undefined,
  options: AnyOptions
): Effect.Effect<void, unknown> =>
  Effect.gen(function* () {
    const { out, report } = options
    const keep: Array<Protected> = [
      [isInput(source) ? (source.path ?? 0) : undefined, "the input"],
      [job.file, "the job"]
    ]
    yield* checkReadable(source)
    if (journal !== undefined) {
      yield* refuseToOverwrite("--journal", journal, keep)
      keep.push(...journalFiles(journal))
    }
    if (out !== undefined) yield* checkOutput("--out", out, keep)
    if (report !== undefined) yield* checkOutput("--report", report, [...keep, [out, "the results"]])
  })

/** With no journal, no `onResult` and no summary to return, this is the only trace of the items that failed. */
const reportUnrecorded = (tally: Tally): Effect.Effect<void> => {
  const failures = tally.causes.list().map(({ message, count, examples }) => ({
    error: count === 1 ? message : `${message} (${count} items, the first shown)`,
    index: examples[0]!.index,
    item: examples[0]!.item
  }))
  return failures.length === 0 ? Effect.void : Unobserved.report(new AggregateFailure({ failures }))
}

/** `Batch.run`, without its types. */
export const runBatch = (
  job: unknown,
  source: AnySource,
  options: AnyOptions,
  origin: Origin
): Effect.Effect<Summary, unknown, unknown> =>
  Effect.suspend(() => {
    // Taken in the first step, before a scheduler that other programs share has resumed this fiber.
    const caller = new AsyncContext()
    const startedAt = performance.now()
    if (!isJob(job)) throw badOption("job", "a job from Job.make", job)
    const path = options.journal === false ? undefined : (options.journal ?? defaultPath(job.name))
    if (path !== undefined && (typeof path !== "string" || path === ""))
      throw badOption("journal", "a path or false", path)
    const settings = { overrides: overridesOf(options), rate: options.rate && checkRate(options.rate), caller }
    // Now, since a job may change the working directory.
    const [out, report] = [options.out, options.report].map((file) => file && resolve(file))
    const tally = new Tally(options.maxFailures)
    const control = new Control(options.onProgress)

    return Effect.gen(function* () {
      yield* control.watch(options)
      yield* checkFiles(job, source, path, options)
      const journal = yield* openForRun(job, path, options.fresh === true)
      const info = { ...settings, journalId: journal.id, stopping: control.stopping.await }
      yield* control.supervise(work({ job, source, options, journal, control, tally }, info, origin))
      const elapsedMillis = performance.now() - startedAt

      if (out !== undefined) yield* replaceFile(out, listPages(journal, {}, resultLine))
      if (report !== undefined) {
        yield* replaceFile(report, Stream.fromEffect(renderReport(journal, false)))
      }
      const isComplete = tally.hasReadAll && tally.ended === tally.total
      const stopped = isComplete ? undefined : control.reason
      return {
        ...tally.progress,
        stopped,
        elapsedMillis,
        causes: tally.causes.list(),
        firstInterrupted: tally.firstInterrupted,
        journal: path
      }
    }).pipe(
      Effect.scoped,
      Effect.onExit((exit) =>
        Exit.isFailure(exit) && path === undefined && !options.onResult ? reportUnrecorded(tally) : Effect.void
      )
    )
  })
