import * as Data from "effect/Data"

/** A run could not start or go on, for a reason that is no single item's. What was recorded stays. */
export class BatchError extends Data.TaggedError("BatchError")<{
  /** What failed: loading the job or building its layer, the threads or the queue, or writing a file of results. */
  readonly reason: "job" | "executor" | "output"
  readonly message: string
  readonly cause?: unknown
}> {}

/** The journal cannot be used. What it had recorded is unharmed. */
export class JournalError extends Data.TaggedError("JournalError")<{
  readonly reason: "missing" | "inUse" | "otherJob" | "newerFormat" | "corrupt" | "diskFull" | "unwritable"
  readonly path: string
  readonly message: string
}> {}
