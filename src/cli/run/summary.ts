import type { Batch } from "../../batch/index.js"
import { counted, printable } from "../../shared/text.js"
import { formatAmount, formatCount, formatMillis, formatRate } from "../../shared/format.js"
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

/** The options that decide what to advise. */
type Asked = Pick<Batch.Options, "fresh" | "redoStep">

const nextSteps = (summary: Batch.Summary, asked: Asked): Array<string | false> => {
  const { stopped, failed, interrupted, succeeded, skipped, journal, isLimited = false } = summary
  const onlyOnce = asked.fresh === true ? "--fresh" : asked.redoStep !== undefined && "--redo-step"
  const again = `Run it again${onlyOnce ? ` without ${onlyOnce}` : ""}`
  const isUnfinished = stopped !== undefined || interrupted > 0 || isLimited
  const why = stopped !== undefined ? `${whyStopped[stopped]}. ` : isLimited ? "Stopped at the --limit. " : ""
  return [
    summary.hasServiceTrouble === true &&
      "A service was overloaded or down. With --adaptive, the run finds its limit and waits for it.",
    isUnfinished && `${why}${again} to do the rest.`,
    failed > 0 &&
      `${isUnfinished ? "" : `${again} to retry what failed. `}List the failures with: taskwright export --failed ${printable(asArgument(journal!))}`,
    skipped > 0 &&
      succeeded + failed === 0 &&
      !isUnfinished &&
      "Nothing was left to do. Add --fresh to run every item again."
  ]
}

export const changedNotice = (count: number): string =>
  `${counted(count, "row has", "rows have")} changed since the work on ${count === 1 ? "it" : "them"} was done. Add --redo-changed to run ${count === 1 ? "it" : "them"} again.`

/** "Counted over all runs: 1,200 tokens, 0.35 dollars". */
export const totalsLine = (counts: Batch.Summary["counts"]): string | undefined =>
  counts &&
  `Counted over all runs: ${Object.entries(counts)
    .map(([name, total]) => `${formatAmount(total)} ${printable(name)}`)
    .join(", ")}`

/** What a run came to, its failures by cause, and what to do next. */
export const summaryText = (summary: Batch.Summary, asked: Asked): string => {
  const { succeeded, failed, retries, elapsedMillis } = summary
  const details = [
    succeeded + failed > 1 && formatRate(((succeeded + failed) * 1000) / elapsedMillis),
    retries > 0 && counted(retries, "retry", "retries")
  ].filter(Boolean)
  const lines = [
    summary.total === 0 && summary.stopped === undefined
      ? "The input has no items."
      : `${countsLine(summary)} in ${formatMillis(elapsedMillis)}${details.length > 0 ? ` (${details.join(", ")})` : ""}`,
    totalsLine(summary.counts),
    ...causeLines(stderr, summary.causes),
    ...(summary.interrupted > 0
      ? groupLines(stderr, "interrupted", summary.interrupted, summary.firstInterrupted)
      : []),
    ...nextSteps(summary, asked)
  ]
  return `${lines.filter(Boolean).join("\n")}\n`
}
