import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { JournalError } from "../errors.js"
import type { OpenJournal } from "../journal/open.js"
import type { Register } from "../journal/register.js"
import { expectItems, finishReading } from "../journal/runs.js"
import { onJournal } from "../journal/sqlite.js"
import type { JobSpec } from "../job/model.js"
import type { Control } from "./control.js"
import { type Admitted, makeIdentifier, toAdmitted } from "./identify.js"
import type { AnyOptions } from "./options.js"
import { type AnySource, expectedSize, rowsOf, type SourceRow } from "./source.js"
import type { Tally } from "./tally.js"

/** What the reading side of a run works with. */
export interface Intake {
  readonly job: JobSpec
  readonly source: AnySource
  readonly options: AnyOptions
  readonly journal: OpenJournal
  readonly control: Control
  readonly tally: Tally
}

/** Finds out roughly how many items to expect, for the progress bar, `status` and a share of failures. */
export const estimateTotal = (
  { job, source, journal, control, tally }: Intake,
  run: number
): Effect.Effect<void, JournalError> =>
  Effect.flatMap(expectedSize(job, source), (size) =>
    onJournal(journal.path, () => {
      if (size === undefined || tally.hasReadAll) return
      tally.total = size
      control.report(tally)
      expectItems(journal.connection, run, size)
    })
  )

/** The items of the source that need a lane, each with its row in the journal. Those done earlier are only counted. */
export const admitItems = (
  intake: Intake,
  run: number,
  register: Register
): Stream.Stream<Admitted, unknown, unknown> => {
  const { job, journal, control, tally } = intake
  const identify = makeIdentifier(job)
  let read = 0
  const admit = (rows: ReadonlyArray<SourceRow>): Effect.Effect<Array<Admitted>, JournalError, unknown> =>
    Effect.flatMap(identify(rows), (identified) =>
      onJournal(journal.path, () => {
        const items = register.admit(identified).map((entry, at) => toAdmitted(identified[at]!, entry))
        const left = items.filter((item) => !item.hasSucceeded)
        read += items.length
        tally.skipped += items.length - left.length
        control.report(tally)
        return intake.options.onResult === undefined ? left : items
      })
    )
  const atEnd = onJournal(journal.path, () => {
    finishReading(journal.connection, run)
    tally.hasReadAll = true
    tally.total = read
    control.report(tally)
  })
  return Stream.concat(Stream.mapConcatEffect(rowsOf(job, intake.source), admit), Stream.execute(atEnd))
}
