import type { Connection } from "./sqlite.js"

/** Notes that a run has begun, and gives its number. `code` is the hash of the job's file. */
export const beginRun = (connection: Connection, code: string | undefined): number => {
  connection.run("INSERT INTO runs (started_at, code) VALUES (?, ?)", Date.now(), code ?? null)
  return connection.value("SELECT max(id) FROM runs")
}

/** How many successes that still count were made by a job file other than `code`. */
export const madeByOtherCode = (connection: Connection, code: string): number =>
  connection.value("SELECT EXISTS (SELECT 1 FROM runs WHERE code != ?)", code) === 0
    ? 0
    : connection.value(
        `SELECT count(*) FROM results WHERE status = 'succeeded' AND outdated IS NULL
         AND run IN (SELECT id FROM runs WHERE code != ?)`,
        code
      )

export const describeSource = (connection: Connection, run: number, columns: unknown): void =>
  connection.run("UPDATE runs SET source = ? WHERE id = ?", JSON.stringify(columns), run)

export const expectItems = (connection: Connection, run: number, count: number): void =>
  connection.run("UPDATE runs SET expected = ? WHERE id = ?", count, run)

/** Notes that the run has read its whole input, so that any item it did not see is no longer part of the batch. */
export const finishReading = (connection: Connection, run: number): void =>
  connection.run("UPDATE runs SET read_all = 1 WHERE id = ?", run)

export const endRun = (connection: Connection, run: number): void =>
  connection.run("UPDATE runs SET ended_at = ? WHERE id = ?", Date.now(), run)

/** The condition on `items` that it was in the last input read to its end, or has been read since. */
export const isCurrent = "items.run >= (SELECT coalesce(max(id), 0) FROM runs WHERE read_all)"
