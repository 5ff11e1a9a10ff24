import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Origin } from "../../shared/origin.js"
import { defaultConcurrency, Executor, type RunInfo } from "../executors/executor.js"
import { isInput } from "../input/model.js"
import type { Limits } from "../job/work.js"
import { Recorder } from "../journal/recorder.js"
import { Register } from "../journal/register.js"
import { beginRun, endRun } from "../journal/runs.js"
import { onJournal, toJournalError } from "../journal/sqlite.js"
import { admitItems, estimateTotal, type Intake } from "./intake.js"
import { runLanes } from "./lanes.js"
import { makeThrottle } from "./throttle.js"

const causeOf = (path: string, error: unknown): Cause.Cause<unknown> => {
  try {
    return Cause.fail(toJournalError(path, error))
  } catch (defect) {
    return Cause.die(defect)
  }
}

/** Reads, runs and records until the input ends or the run is stopped. What it recorded is committed on every way out. */
export const work = (intake: Intake, info: RunInfo, origin: Origin): Effect.Effect<void, unknown, unknown> =>
  Effect.gen(function* () {
    const { job, options, control } = intake
    const { connection, path } = intake.journal
    const orFailRun = (effect: Effect.Effect<void, unknown>): Effect.Effect<void> =>
      Effect.catchAll(effect, (error) => Effect.sync(() => control.fail(Cause.fail(error))))

    const session = yield* control.unlessStopped((yield* Executor).open(job, info))
    if (session === undefined) return
    const limits: Limits = {
      retries: info.overrides.retries ?? job.retries ?? 0,
      timeoutMillis: info.overrides.timeoutMillis ?? job.timeoutMillis,
      throttle: info.rate && (yield* makeThrottle(info.rate, info.stopping))
    }
    const run = yield* onJournal(path, () => beginRun(connection))
    const register = yield* onJournal(path, () => new Register(connection, run))
    const recorder = new Recorder(connection, run, {
      onRecorded: (executed) => session.onRecorded?.(executed),
      onError: (error) => {
        control.fail(causeOf(path, error))
        // Work that cannot be recorded would only have to be done again.
        control.cancel()
      }
    })
    yield* Effect.addFinalizer(() =>
      orFailRun(
        onJournal(path, () => {
          recorder.commit()
          if (!recorder.isBroken) endRun(connection, run)
        })
      )
    )

    // Counting a file's lines takes a while, and only a share of failures must wait for it.
    const canGoAhead = isInput(intake.source) && typeof options.maxFailures !== "string"
    const estimate = orFailRun(estimateTotal(intake, run))
    yield* canGoAhead ? Effect.forkScoped(estimate) : estimate

    yield* runLanes({
      ...intake,
      origin,
      items: admitItems(intake, run, register),
      concurrency: info.overrides.concurrency ?? session.concurrency ?? job.concurrency ?? defaultConcurrency,
      session,
      limits,
      record: (item, result) => recorder.add(item.id, result, item.refused === undefined ? item.work : undefined)
    })
    recorder.commit()
    // So that the executor's scope learns how the run ended.
    yield* control.outcome
  }).pipe(Effect.scoped)
