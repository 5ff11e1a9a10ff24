import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { JournalError } from "../errors.js"
import { Register } from "../journal/register.js"
import { describeSource, expectItems, finishReading } from "../journal/runs.js"
import { onJournal } from "../journal/sqlite.js"
import { makeIdentifier, toAdmitted } from "./identify.js"
import type { Admitted, Run } from "./model.js"
import type { Reader, Rows, SourceRow } from "./read.js"

/** Gives rows their place in the journal. */
interface Admission<E, R> {
  /** The items that need a lane. Those done earlier, or past the limit, are only counted. */
  readonly admit: (rows: Rows<E, R>) => Stream.Stream<Admitted, E | JournalError, R>
  /** After a run that stopped early, admits the rows it did not reach if a table is to list them. */
  readonly admitRest: Effect.Effect<void, E | JournalError, R>
}

/** Finds out roughly how many items to expect, for the progress bar, `status` and a share of failures. */
const estimateTotal = ({ id, journal, stop, tally }: Run<JournalError>, size: Reader<never, never>["size"]) =>
  Effect.gen(function* () {
    const total = yield* size
    if (total === undefined || tally.hasReadAll) return
    tally.total = total
    yield* tally.report()
    yield* onJournal(journal.path, () => expectItems(journal.connection, id, total))
  }).pipe(Effect.catchAllCause(stop.fail))

export const makeAdmission = <E, R>(
  run: Run<JournalError>,
  reader: Reader<E, R>
): Effect.Effect<Admission<E, R>, JournalError, Scope.Scope> =>
  Effect.gen(function* () {
    const { job, settings, stop, tally } = run
    const { connection, path } = run.journal
    const options = { isKeyed: job.key !== undefined, redoChanged: settings.redoChanged }
    const register = yield* onJournal(path, () => new Register(connection, run.id, options))
    const identify = makeIdentifier(job)
    const wantsTable = settings.outputs.table !== undefined
    let read = 0
    let allowance = settings.limit

    // Counting a file's lines takes a while, and only a share of failures must wait for it.
    const estimate = estimateTotal(run, reader.size)
    yield* reader.isStored === true && !settings.needsTotal ? Effect.forkScoped(estimate) : estimate

    const needsLane = ({ hasSucceeded, refused }: Admitted): boolean => {
      if (hasSucceeded) return settings.wantsSkipped
      if (allowance === 0) tally.isLimited = true
      return allowance > 0 && (refused !== undefined || allowance-- > 0)
    }
    const place = (rows: ReadonlyArray<SourceRow>): Effect.Effect<Array<Admitted>, JournalError> =>
      Effect.flatMap(identify(rows, read), (identified) =>
        onJournal(path, () => {
          if (read === 0 && reader.columns !== undefined) describeSource(connection, run.id, reader.columns)
          const entries = register.admit(identified)
          const items = entries.map((entry, at) => toAdmitted(identified[at]!, entry))
          read += items.length
          tally.skipped += items.filter((item) => item.hasSucceeded).length
          tally.changed += entries.filter((entry) => entry.hasChanged).length
          return items
        })
      ).pipe(Effect.tap(() => tally.report()))
    const atEnd = onJournal(path, () => {
      if (read === 0 && reader.columns !== undefined) describeSource(connection, run.id, reader.columns)
      finishReading(connection, run.id)
      tally.hasReadAll = true
      tally.total = read
    }).pipe(Effect.tap(() => tally.report()))

    // Past the limit a file is still read, so that every earlier result keeps its place. Other sources may never end.
    const isAtLimit = (): boolean =>
      allowance === 0 && reader.isStored !== true && !wantsTable && (tally.isLimited = true)

    return {
      admit: (rows) =>
        Stream.mapEffect(rows, (chunk) => Effect.map(place(chunk), (items) => items.filter(needsLane))).pipe(
          Stream.concat(Stream.execute(atEnd)),
          Stream.takeUntil(isAtLimit),
          Stream.flattenIterables
        ),
      admitRest: Effect.suspend(() => {
        if (!wantsTable || tally.hasReadAll) return Effect.void
        if (reader.again === undefined) return Effect.logWarning("the table lacks the rows that had not been read yet.")
        const rest = Stream.chunks(Stream.drop(Stream.flattenIterables(reader.again), read))
        return Effect.all([stop.outcome, Stream.runForEach(rest, (rows) => place([...rows])), atEnd], { discard: true })
      })
    }
  })
