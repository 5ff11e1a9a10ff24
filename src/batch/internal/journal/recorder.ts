import type { ItemResult, WorkItem } from "../item/model.js"
import type { Connection } from "./sqlite.js"

/** The bound on a commit group: what a kill can cost beyond the items in flight. */
const mostResults = 64
const mostCharacters = 1 << 20
const longestWaitMillis = 10

/** How often the log is forced to disk while results come in: what a power cut can cost. */
const syncMillis = 5000

// Taken at load, so that a test's fake timers cannot hold a commit back.
const { setTimeout, clearTimeout } = globalThis

// Being interrupted is no result, and does not replace an earlier failure.
const recordSql = `
  INSERT INTO results (id, run, status, attempts, millis, ended_at, result)
  SELECT value ->> 0, ?2, value ->> 1, value ->> 2, value ->> 3, value ->> 4, value ->> 5 FROM json_each(?1) WHERE true
  ON CONFLICT DO UPDATE SET run = excluded.run, status = excluded.status, attempts = excluded.attempts,
    millis = excluded.millis, ended_at = excluded.ended_at, result = excluded.result
  WHERE excluded.status != 'interrupted'`

const textOf = (result: ItemResult): string | undefined =>
  result.status === "succeeded" ? result.json : result.status === "failed" ? JSON.stringify(result.error) : undefined

/** Commits results in groups. After a failure it writes no more. */
export class Recorder {
  isBroken = false
  private rows: Array<unknown> = []
  private executed: Array<WorkItem> = []
  private characters = 0
  private committedAt = 0
  private syncedAt = Date.now()
  private timer: NodeJS.Timeout | undefined

  constructor(
    private readonly connection: Connection,
    private readonly run: number,
    private readonly listener: {
      readonly onRecorded: (executed: ReadonlyArray<WorkItem>) => void
      readonly onError: (error: unknown) => void
    }
  ) {}

  /** Adds the result of the item with this row id. `executed` is the item, if it was an executor that gave the result. */
  add(id: number, result: ItemResult, executed: WorkItem | undefined): void {
    if (this.isBroken) return
    const text = textOf(result)
    const now = Date.now()
    this.rows.push([id, result.status, result.attempts, Math.round(result.millis * 1000) / 1000, now, text])
    if (executed !== undefined) this.executed.push(executed)
    this.characters += text?.length ?? 0
    // The clock is read too, since no timer fires while a job blocks the thread.
    const isDue = this.rows.length >= mostResults || Math.abs(now - this.committedAt) >= longestWaitMillis
    if (isDue || this.characters >= mostCharacters) this.commit()
    else this.timer ??= setTimeout(() => this.commit(), longestWaitMillis)
  }

  commit(): void {
    const { rows, executed } = this
    clearTimeout(this.timer)
    this.timer = undefined
    if (rows.length === 0) return
    this.rows = []
    this.executed = []
    this.characters = 0
    try {
      this.connection.run(recordSql, JSON.stringify(rows), this.run)
      this.committedAt = Date.now()
      if (Math.abs(this.committedAt - this.syncedAt) >= syncMillis) {
        this.connection.exec("PRAGMA journal.wal_checkpoint(PASSIVE)")
        this.syncedAt = Date.now()
      }
      this.listener.onRecorded(executed)
    } catch (error) {
      this.isBroken = true
      this.listener.onError(error)
    }
  }
}
