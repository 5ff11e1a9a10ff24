import type { Connection } from "./sqlite.js"

/** Notes that a run has begun, and gives its number. */
export const beginRun = (connection: Connection): number => {
  connection.run("INSERT INTO runs (started_at) VALUES (?)", Date.now())
  return connection.value("SELECT max(id) FROM runs")
}

export const expectItems = (connection: Connection, run: number, count: number): void =>
  connection.run("UPDATE runs SET expected = ? WHERE id = ?", count, run)

/** Notes that the run has read its whole input, so that any item it did not see is no longer part of the batch. */
export const finishReading = (connection: Connection, run: number): void =>
  connection.run("UPDATE runs SET read_all = 1 WHERE id = ?", run)

export const endRun = (connection: Connection, run: number): void =>
  connection.run("UPDATE runs SET ended_at = ? WHERE id = ?", Date.now(), run)

/** The condition on `items` that it was in the last input read to its end, or has been read since. */
export const isCurrent = "items.run >= (SELECT coalesce(max(id), 0) FROM runs WHERE read_all)"
