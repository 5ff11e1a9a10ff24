import * as Effect from "effect/Effect"
import type { Admission, History } from "../../core/kernel.js"
import type { JournalError } from "../errors.js"
import type { ErrorData } from "../job/errorData.js"
import { onJournal } from "../journal/sqlite.js"
import type { ActivityTracker } from "./activity.js"
import type { Call, Run } from "./model.js"

/** Finds the items that are always refused where the limiter cannot, since no other call succeeds around them. */
interface BadItems {
  readonly succeeded: () => void
  /** Hears of a refusal before the limiter does, and convicts the item if the run knows enough against it. */
  readonly refused: (call: Call, history: History) => Effect.Effect<void>
}

/** Marks the error of an item that was found to be the cause of its refusals, for the user and for the next run. */
export const blameItem = (error: ErrorData): ErrorData => ({ ...error, refusedAlone: true })

const wasBlamedSql = `
  SELECT EXISTS (
    SELECT 1 FROM results
    WHERE id = ? AND status = 'failed' AND outdated IS NULL AND json_extract(result, '$.refusedAlone'))`

/** An outage seldom begins just as this few items are left, and failing them costs only another run. */
const fewItems = 3
const leastPatienceMillis = 60_000

export const makeBadItems = (
  { journal, stop, tally }: Run<JournalError>,
  itemAt: ActivityTracker["itemAt"],
  admission: Admission,
  maxWaitMillis: number
): BadItems => {
  let succeededAt = 0

  const wasBlamed = ({ work }: Call): Effect.Effect<boolean> => {
    const item = work.members === undefined ? itemAt(work.index) : undefined
    if (item === undefined) return Effect.succeed(false)
    return Effect.catchAllCause(
      onJournal(journal.path, () => journal.connection.value<number>(wasBlamedSql, item.id) === 1),
      (cause) => Effect.as(stop.fail(cause), false)
    )
  }

  /** Whether it is left over from a job that works, and has waited longer than a pause or a quota would take. */
  const isLeftOver = ({ service }: Call, { strikes }: History): boolean => {
    const { controller } = admission.queueOf(service).service!
    const done = tally.succeeded + tally.skipped
    const isOneOfFew = tally.hasReadAll && tally.total! - done - tally.failed <= fewItems
    const patience = Math.max(leastPatienceMillis, maxWaitMillis / 10, 2 * controller.estimate.windowMillis)
    const waited = admission.now() - Math.max(succeededAt, controller.pausedUntil)
    return done > 0 && waited >= patience && (isOneOfFew || (tally.hasReadAll && strikes >= 2))
  }

  return {
    succeeded: () => void (succeededAt = admission.now()),
    refused: (call, history) =>
      Effect.map(history.refusals === 0 ? wasBlamed(call) : Effect.succeed(isLeftOver(call, history)), (isBad) => {
        if (isBad) history.convict()
      })
  }
}
