import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { BatchError } from "../errors.js"
import type { ErrorData } from "../job/errorData.js"
import { retrying } from "../job/retries.js"
import type { ItemResult, Limits } from "../job/work.js"
import type { Limit } from "../journal/activity.js"
import type { Call, Run } from "./model.js"
import type { Settings } from "./settings.js"

/** What an adaptive run uses where neither the caller nor the job says. */
export const adaptiveDefaults = { concurrency: 128, retries: 3 }

/** The controller of one run. */
export interface Adaptive {
  /** Makes the attempts of an item or a group. Call it uninterruptibly: it makes its own waits interruptible. */
  readonly run: (
    call: Call,
    limits: Limits,
    attempt: (number: number) => Effect.Effect<ItemResult>
  ) => Effect.Effect<ItemResult>
  /** Whether an error is the item's own, so that a member of a group is not retried after it. */
  readonly isFinal: (error: ErrorData) => boolean
  /** How many items may wait beyond the ceiling. */
  readonly spareLanes: number
  readonly limit: () => Limit
}

export const makeAdaptive = (
  _run: Run<BatchError>,
  _options: NonNullable<Settings["adaptive"]>,
  ceiling: number
): Effect.Effect<Adaptive, never, Scope.Scope> =>
  Effect.succeed<Adaptive>({
    run: (call, limits, attempt) => retrying(call.work, limits, attempt),
    isFinal: () => false,
    spareLanes: 0,
    limit: () => ({ concurrency: ceiling })
  })
