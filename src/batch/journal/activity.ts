import type { Example } from "./causes.js"
import type { Connection } from "./sqlite.js"

/** An item that has been running or waiting for `millis`. */
export interface BusyItem extends Omit<Example, "message"> {
  readonly millis: number
  /** For one that waits, the end of "waiting …": "to retry", "for the rate". */
  readonly reason?: string | undefined
  /** How much longer it will wait, if that is known. */
  readonly leftMillis?: number | undefined
}

/** What an adaptive run has learnt of its service; with several services, of the one that is worst off. */
export interface Limit {
  readonly concurrency: number
  readonly perSecond?: number | undefined
  /** Why no calls are being made but probes, if so. */
  readonly pause?: string | undefined
}

/** What a run is doing at one moment. */
export interface Activity {
  readonly running: number
  readonly waiting: number
  /** Up to five items that have run for a second or more, longest first. */
  readonly longestRunning: ReadonlyArray<BusyItem>
  readonly longestWaiting: ReadonlyArray<BusyItem>
  readonly limit?: Limit | undefined
  /** What the whole run is held up by, as in "waiting for a worker". */
  readonly heldUp?: string | undefined
}

export const writeActivity = (connection: Connection, run: number, activity: Activity | undefined): void =>
  connection.run(
    "UPDATE runs SET activity = ? WHERE id = ?",
    activity ? JSON.stringify([Date.now(), activity]) : null,
    run
  )

/** What the last run last wrote, with its times brought up to now: a run whose thread is blocked writes no more. */
export const readActivity = (connection: Connection): Activity | undefined => {
  const sql = "SELECT coalesce((SELECT activity FROM runs ORDER BY id DESC LIMIT 1), '[]')"
  const [at, activity] = connection.json<[number, Activity] | []>(sql)
  if (at === undefined || activity === undefined) return undefined
  const age = Math.max(0, Date.now() - at)
  const aged = (item: BusyItem): BusyItem => ({
    ...item,
    millis: item.millis + age,
    leftMillis: item.leftMillis && Math.max(0, item.leftMillis - age)
  })
  return {
    ...activity,
    longestRunning: activity.longestRunning.map(aged),
    longestWaiting: activity.longestWaiting.map(aged)
  }
}

export const writeLimit = (connection: Connection, run: number, { concurrency, perSecond, pause }: Limit): void =>
  connection.run(
    "INSERT INTO limits VALUES (?, ?, ?, ?, ?)",
    ...[run, Date.now(), concurrency, perSecond ?? null, pause === undefined ? null : JSON.stringify(pause)]
  )
