import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { AggregateFailure } from "../core/AggregateFailure.js"
import { Origin } from "../shared/origin.js"
import type { BatchError, JournalError } from "./errors.js"
import { type Input, type InputError, isInput } from "./input/model.js"
import type { Job } from "./job/model.js"
import type { Options, Summary } from "./flow/options.js"
import { runBatch } from "./flow/run.js"
import { type Read, readInput, readValues } from "./flow/read.js"

export type { Activity } from "./journal/activity.js"
export type { Example, FailureCause } from "./journal/causes.js"
export type { Stored } from "./job/json.js"
export type { ItemError, Options, Progress, Result, Summary } from "./flow/options.js"

type RunError<E> = BatchError | JournalError | AggregateFailure.Member<E>

/**
 * Runs the job on every item that has not succeeded in an earlier run, and records each result in the journal. A failed
 * item does not fail the run: it is counted in the summary, given to `onResult`, and run again next time. The run
 * fails only when it cannot go on. However it ends, it returns once the running items have ended and are recorded.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Batch, Input, Job } from "taskwright/batch"
 *
 * const shout = Job.make({ name: "shout", run: async (row: { name: string }) => row.name.toUpperCase() })
 * const summary = await Effect.runPromise(Batch.run(shout, Input.file("people.csv"), { table: "shouted.csv" }))
 * console.log(summary.succeeded, "succeeded,", summary.failed, "failed")
 * ```
 */
export const run: {
  <I, A, E, R, E2 = never, R2 = never>(
    job: Job<I, A, E, R>,
    source: Input,
    options?: Options<unknown, A, E, E2, R2>
  ): Effect.Effect<Summary, RunError<InputError | E2>, R | R2>
  <I, A, E, R, Item extends I, SE = never, SR = never, E2 = never, R2 = never>(
    job: Job<I, A, E, R>,
    source: Iterable<Item> | AsyncIterable<Item> | Stream.Stream<Item, SE, SR>,
    options?: Options<Item, A, E, E2, R2>
  ): Effect.Effect<Summary, RunError<SE | E2>, R | SR | R2>
} = <A, E, R, Item, SE, SR, E2, R2>(
  job: Job<never, A, E, R>,
  source: Input | Iterable<Item> | AsyncIterable<Item> | Stream.Stream<Item, SE, SR>,
  options: Options<Item, A, E, E2, R2> = {}
): Effect.Effect<Summary, RunError<InputError | SE | E2>, R | SR | R2> => {
  const read: Read<InputError | SE, SR> = (schema, ownFiles) =>
    isInput(source) ? readInput(source, schema, ownFiles) : readValues(source)
  return runBatch(job, read, options, new Origin(run))
}
