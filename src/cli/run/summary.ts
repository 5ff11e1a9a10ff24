import type { Batch } from "../../batch/index.js"
import { counted, printable } from "../../shared/text.js"
import { formatCount, formatMillis, formatRate } from "../../shared/format.js"
import { paint } from "../terminal.js"
import { causeLines, groupLines } from "./causes.js"

const { stderr } = process

/** "8 succeeded, 2 failed, 5 skipped (done in an earlier run)". */
export const countsLine = ({ succeeded, failed, skipped, interrupted }: Batch.Progress): string =>
  [
    paint(stderr, "green", `${formatCount(succeeded)} succeeded`),
    failed > 0 && paint(stderr, "red", `${formatCount(failed)} failed`),
    interrupted > 0 && paint(stderr, "yellow", `${formatCount(interrupted)} interrupted`),
    skipped > 0 && `${formatCount(skipped)} skipped (already done in an earlier run)`
  ]
    .filter(Boolean)
    .join(", ")

const whyStopped = { drained: "Stopped", cancelled: "Cancelled", maxFailures: "Stopped at the limit on failures" }

const asArgument = (path: string): string => (/^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`)

const nextSteps = (
  { stopped, failed, interrupted, succeeded, skipped, journal }: Batch.Summary,
  wasFresh: boolean
): Array<string | false> => {
  const again = `Run it again${wasFresh ? " without --fresh" : ""}`
  const isUnfinished = stopped !== undefined || interrupted > 0
  return [
    isUnfinished && `${stopped === undefined ? "" : `${whyStopped[stopped]}. `}${again} to do the rest.`,
    failed > 0 &&
      `${isUnfinished ? "" : `${again} to retry what failed. `}List the failures with: taskwright export --failed ${printable(asArgument(journal!))}`,
    skipped > 0 &&
      succeeded + failed === 0 &&
      !isUnfinished &&
      "Nothing was left to do. Add --fresh to run every item again."
  ]
}

/** What a run came to, its failures by cause, and what to do next. */
export const summaryText = (summary: Batch.Summary, wasFresh: boolean): string => {
  const { succeeded, failed, retries, elapsedMillis } = summary
  const details = [
    succeeded + failed > 1 && formatRate(((succeeded + failed) * 1000) / elapsedMillis),
    retries > 0 && counted(retries, "retry", "retries")
  ].filter(Boolean)
  const lines = [
    summary.total === 0 && summary.stopped === undefined
      ? "The input has no items."
      : `${countsLine(summary)} in ${formatMillis(elapsedMillis)}${details.length > 0 ? ` (${details.join(", ")})` : ""}`,
    ...causeLines(stderr, summary.causes),
    ...(summary.interrupted > 0
      ? groupLines(stderr, "interrupted", summary.interrupted, summary.firstInterrupted)
      : []),
    ...nextSteps(summary, wasFresh)
  ]
  return `${lines.filter(Boolean).join("\n")}\n`
}
