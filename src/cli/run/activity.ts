import type { Batch } from "../../batch/index.js"
import { formatCount, formatMillis, formatRate } from "../../shared/format.js"
import { printable } from "../../shared/text.js"

type BusyItem = Batch.Activity["longestRunning"][number]

/** An item that takes less than this is not worth the reader's attention. */
const notableMillis = 3000

export const placeOf = ({ line, index }: Pick<Batch.Example, "line" | "index">): string =>
  line === undefined ? `item ${index}` : `line ${line}`

const seconds = (millis: number): string => formatMillis(Math.max(1, Math.round(millis / 1000)) * 1000)

/** "running for 2m 5s", "waiting to retry in 1h". */
export const busyText = ({ millis, reason, leftMillis }: BusyItem): string =>
  reason === undefined
    ? `running for ${seconds(millis)}`
    : `waiting ${printable(reason, 80)} ${leftMillis === undefined ? `since ${seconds(millis)} ago` : `for ${seconds(leftMillis)} more`}`

/** What holds the whole run up, or else its adaptive limit. */
export const paceText = ({ limit, heldUp }: Batch.Activity): string | undefined => {
  if (heldUp !== undefined) return printable(heldUp, 100)
  if (limit === undefined) return undefined
  if (limit.pause !== undefined) return `paused: ${printable(limit.pause, 100)}`
  return `limit ${formatCount(limit.concurrency)} at once${limit.perSecond ? ` and ${formatRate(limit.perSecond)}` : ""}`
}

/** The end of the progress line, and whether the rate so far says nothing about the time left. */
export const activityNote = (progress: Batch.Progress): { note: string | undefined; isHeldUp: boolean } => {
  const { activity, total = Infinity, succeeded, failed, skipped } = progress
  if (activity === undefined) return { note: undefined, isHeldUp: false }
  const { running, waiting, longestRunning, longestWaiting } = activity
  if (activity.heldUp !== undefined || activity.limit?.pause !== undefined) {
    return { note: paceText(activity), isHeldUp: true }
  }
  const longWait = longestWaiting.find(({ millis, leftMillis = -Infinity }) => millis + leftMillis >= notableMillis)
  const slowest = longWait ?? longestRunning.find(({ millis }) => millis >= notableMillis)
  const isTail = succeeded + failed + skipped + running + waiting >= total
  return {
    note: [paceText(activity), slowest && `${placeOf(slowest)} ${busyText(slowest)}`].filter(Boolean).join(", "),
    isHeldUp: slowest !== undefined && (isTail || running === 0)
  }
}
