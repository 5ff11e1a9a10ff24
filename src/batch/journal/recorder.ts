import type { ItemResult, WorkItem } from "../job/work.js"
import type { Connection, Parameter } from "./sqlite.js"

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
  VALUES $rows
  ON CONFLICT DO UPDATE SET run = excluded.run, status = excluded.status, attempts = excluded.attempts,
    millis = excluded.millis, ended_at = excluded.ended_at, result = excluded.result
  WHERE excluded.status != 'interrupted'`

const columns = 7

const textOf = (result: ItemResult): string | undefined =>
  result.status === "succeeded" ? result.json : result.status === "failed" ? JSON.stringify(result.error) : undefined

/** Commits results in groups. After a failure it writes no more. */
export class Recorder {
  isBroken = false
  private values: Array<Parameter> = []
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
    this.values.push(id, this.run, result.status, result.attempts, result.millis, now, text ?? null)
    if (executed !== undefined) this.executed.push(executed)
    this.characters += text?.length ?? 0
    // The clock is read too, since no timer fires while a job blocks the thread.
    const isDue = this.values.length >= mostResults * columns || Math.abs(now - this.committedAt) >= longestWaitMillis
    if (isDue || this.characters >= mostCharacters) this.commit()
    else this.timer ??= setTimeout(() => this.commit(), longestWaitMillis)
  }

  commit(): void {
    const { values, executed } = this
    clearTimeout(this.timer)
    this.timer = undefined
    if (values.length === 0) return
    this.values = []
    this.executed = []
    this.characters = 0
    try {
      this.connection.insertRows(recordSql, columns, values)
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
