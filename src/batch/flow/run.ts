import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { AggregateFailure } from "../../core/AggregateFailure.js"
import { AsyncContext } from "../../core/kernel.js"
import { badOption } from "../../shared/options.js"
import type { Origin } from "../../shared/origin.js"
import type { BatchError, JournalError } from "../errors.js"
import { Executor } from "../executors/executor.js"
import { isJob, type Job } from "../job/model.js"
import { withReadableThrows } from "../job/readableThrows.js"
import { openRecorder } from "../journal/recorder.js"
import { watchActivity } from "./activity.js"
import { makeAdmission } from "./admit.js"
import { delivering } from "./delivery.js"
import { execute } from "./execute.js"
import { beginRun, openJournal, writeOutputs } from "./files.js"
import type { Run } from "./model.js"
import type { Options, Summary } from "./options.js"
import type { Read, Reader } from "./read.js"
import { makeRunner } from "./runner.js"
import { checkOptions } from "./settings.js"
import { makeStop } from "./stop.js"
import { Tally } from "./tally.js"

type RunError = BatchError | JournalError

/** Read, admit, execute, record: the way of every row, until the input ends or the run is stopped. */
const flow = <I, A, E, SE, SR, DE, DR>(
  run: Run<RunError | SE | DE>,
  reader: Reader<SE, SR>,
  onResult: Options<I, A, E, DE, DR>["onResult"]
): Effect.Effect<void, RunError | SE | DE, SR | DR> =>
  Effect.gen(function* () {
    const { job, journal, stop, tally } = run
    const activity = yield* watchActivity(run)
    const session = yield* stop.unlessStopped(
      (yield* Executor).open(job, {
        ...run.settings,
        ...activity.forExecutor,
        journalId: journal.id,
        stopping: stop.drained
      })
    )
    if (session === undefined) return

    const admission = yield* makeAdmission(run, reader)
    const recorder = yield* openRecorder(journal, run.id, {
      onRecorded: (results) => session.onRecorded?.(results.map(({ work }) => work)),
      // Work that cannot be recorded would only have to be done again.
      onError: (cause) => Effect.zipRight(stop.fail(cause), stop.cancel)
    })
    const runner = yield* makeRunner(run, session, recorder, activity)
    const results = delivering(onResult, run, recorder.record)

    yield* execute(admission.admit(reader.rows), runner, results, activity, run)

    yield* admission.admitRest
    // The executor's scope learns how the run ended: with items left over, or with an error.
    if (tally.isLimited) yield* stop.drain()
    yield* stop.outcome
  }).pipe(Effect.scoped, withReadableThrows)

/** `Batch.run`. The job's own needs `R` are met from the caller's context when its layer is built. */
export const runBatch = <I, A, E, R, SE, SR, DE, DR>(
  job: Job<never, A, E, R>,
  read: Read<SE, SR>,
  options: Options<I, A, E, DE, DR>,
  origin: Origin
): Effect.Effect<Summary, RunError | AggregateFailure.Member<SE | DE>, R | SR | DR> =>
  Effect.gen(function* () {
    // Taken in the first step, before a scheduler that other programs share has resumed this fiber.
    const caller = new AsyncContext()
    if (!isJob(job)) throw badOption("job", "a job from Job.make", job)
    const settings = { ...checkOptions(job, options), caller }
    const stop = yield* makeStop<RunError | SE | DE>(options)
    const tally = new Tally(options, stop)
    yield* Effect.addFinalizer((exit) =>
      Exit.isFailure(exit) && options.journal === false && !options.onResult ? tally.reportUnrecorded : Effect.void
    )

    const { journal, owner, reader } = yield* AggregateFailure.first(openJournal(job, settings, read))
    const run = { job, settings, origin, stop, tally, ...(yield* beginRun(journal, owner, settings)) }
    yield* stop.supervise(flow(run, reader, options.onResult))

    const summary = yield* tally.summarize(journal, settings.adaptive !== undefined)
    yield* writeOutputs(run)
    return stop.gaveUp === undefined ? summary : yield* stop.gaveUp
  }).pipe(Effect.scoped)
