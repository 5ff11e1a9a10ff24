import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { ItemResult, SavedStep } from "../../../job/work.js"
import type { Connection, Sent } from "../connection.js"
import { resultsOf } from "../members.js"
import { readReports, type Report } from "../protocol.js"

/** What workers have done for an item, and the entries of the stream that say so. */
interface Done {
  result?: ItemResult
  readonly steps: Array<SavedStep>
  readonly entries: Array<string>
}

const page = 32

/**
 * A run's stream of reports. Successes and steps stay there, and here by item, until the journal has the item: so a
 * resumed run finds them however its chunks and groups fall.
 */
export class Inbox {
  readonly done = new Map<string, Done>()
  /** The entries that were read and not erased, each with how many things it is kept for. */
  private readonly entries = new Map<string, number>()
  /** The last entry read. Reading again from "0" does no harm. */
  cursor = "0"

  constructor(
    private readonly connection: Connection,
    private readonly stream: string
  ) {}

  /** Hands over every new report, in order. */
  read(receive: (report: Report) => Effect.Effect<void>): Sent<void> {
    const { commands, send } = this.connection
    return Effect.gen(this, function* () {
      const found = yield* send(() => commands.xrange(this.stream, `(${this.cursor}`, "+", "COUNT", page))
      for (const [entry, [, json = ""]] of found) {
        this.cursor = entry
        if (this.entries.has(entry)) continue
        this.entries.set(entry, 0)
        for (const report of Option.getOrElse(readReports(json), () => [])) {
          this.keep(report, entry)
          yield* receive(report)
        }
      }
      if (found.length === page) yield* this.read(receive)
    })
  }

  /** Notes what a report says has been done. A failure is not kept, as it runs again. */
  keep(report: Report, entry?: string): void {
    const results = report.kind === "result" ? resultsOf(report) : []
    report.ids.forEach((id, at) => {
      if (report.kind !== "step" && results[at]?.status !== "succeeded") return
      const done = this.done.get(id) ?? { steps: [], entries: [] }
      this.done.set(id, done)
      if (report.kind === "step") done.steps.push(report.step)
      else done.result = results[at]!
      if (entry !== undefined && done.entries.push(entry)) this.count(entry, 1)
    })
  }

  /** Forgets an item. */
  release(id: string): void {
    for (const entry of this.done.get(id)?.entries ?? []) this.count(entry, -1)
    this.done.delete(id)
  }

  /** Keeps what has been read in this process alone, to make room in Redis. */
  evict(): void {
    for (const { entries } of this.done.values()) for (const entry of entries.splice(0)) this.count(entry, -1)
  }

  readonly eraseReleased: Sent<void> = Effect.suspend(() => {
    const released = [...this.entries.keys()].filter((entry) => this.entries.get(entry) === 0)
    if (released.length === 0) return Effect.void
    const erased = this.connection.send(() => this.connection.commands.xdel(this.stream, ...released))
    return Effect.map(erased, () => released.forEach((entry) => this.entries.delete(entry)))
  })

  private count(entry: string, change: number): void {
    this.entries.set(entry, this.entries.get(entry)! + change)
  }
}
