import * as Effect from "effect/Effect"
import { type Connection, isRefusal, RedisFailure, retryMillis, serverInfo, tooLarge } from "../connection.js"
import { largestChunk, type Names, type Report, resultsOf } from "../protocol.js"

/** One entry of a run's stream. */
interface Entry {
  readonly run: string
  readonly reports: Array<Report>
  /** Opens once it has been written, or given up. */
  readonly written: Effect.Latch
  readonly timer: NodeJS.Timeout
  json: string
  isLastTry?: true
}

const entryCharacters = 2 ** 20
const lingerMillis = 25
const retentionMillis = 7 * 24 * 3_600_000

// The message is only a hint: the run also looks every second.
const append = `
redis.call("XADD", KEYS[1], "*", "reports", ARGV[1])
redis.call("PEXPIRE", KEYS[1], ${retentionMillis})
redis.call("PUBLISH", KEYS[1], "")`

/** A worker's reports on their way to Redis. A run's reports go together, when flushed or after a moment. */
export class ReportOutbox {
  /** The results that are in Redis. */
  readonly delivered = { succeeded: 0, failed: 0 }
  private readonly filling = new Map<string, Entry>()
  private readonly unwritten = new Set<Entry>()
  private reports = 0
  private characters = 0

  constructor(
    private readonly connection: Connection,
    /** A connection of its own, as Redis hangs up on a command that is over its limits. */
    private readonly writer: Pick<Connection, "commands" | "send">,
    private readonly names: Names,
    private readonly warn: (reason: string) => void,
    private readonly fork: (write: Effect.Effect<void>) => void
  ) {}

  put(run: string, report: Report): void {
    const json = `,${JSON.stringify(report)}`
    if ((this.filling.get(run)?.json.length ?? 0) + json.length > entryCharacters) this.seal(run)
    let entry = this.filling.get(run)
    if (entry === undefined) {
      const timer = setTimeout(() => this.seal(run), lingerMillis)
      this.filling.set(run, (entry = { run, reports: [], written: Effect.unsafeMakeLatch(), timer, json: "" }))
      this.unwritten.add(entry)
    }
    entry.reports.push(report)
    entry.json += json
    this.reports++
    this.characters += json.length
  }

  /** Whether so much is unwritten that no more items may start. This bounds what the worker's death repeats. */
  get isFull(): boolean {
    return this.reports > largestChunk || this.characters > 4 * entryCharacters
  }

  /** Sends the run's reports now. */
  seal(run: string): void {
    const entry = this.filling.get(run)
    clearTimeout(entry?.timer)
    if (entry !== undefined && this.filling.delete(run)) this.fork(this.write(entry))
  }

  /** Waits until the run's reports so far are in Redis, or given up. */
  flush(run: string): Effect.Effect<void> {
    this.seal(run)
    return Effect.forEach([...this.unwritten], (entry) => (entry.run === run ? entry.written.await : Effect.void))
  }

  /** The run has ended, so what Redis refuses of its reports is not tried again. */
  stopRetrying(run: string): void {
    for (const entry of this.unwritten) if (entry.run === run) entry.isLastTry = true
  }

  /** Gives whether the run is listening. */
  tell(run: string, trouble?: string): Effect.Effect<boolean> {
    const told = this.connection.publish(this.names.reports(run), trouble)
    return Effect.match(told, { onSuccess: Boolean, onFailure: () => false })
  }

  private write(entry: Entry): Effect.Effect<void> {
    const [{ commands, send }, { run, reports }, size] = [this.writer, entry, entry.json.length]
    const added = send(() => commands.eval(append, 1, this.names.reports(run), `[${entry.json.slice(1)}]`))
    return Effect.gen(this, function* () {
      let failure: RedisFailure | undefined
      while ((failure = yield* Effect.match(added, { onSuccess: () => undefined, onFailure: (error) => error }))) {
        if (size > entryCharacters) {
          const neverFits =
            failure.reason.includes("OOM") && size > Number((yield* serverInfo(this.connection))("maxmemory"))
          failure = new RedisFailure({
            reason: `a result has ${(size / 1e6).toFixed(1)} MB: ${neverFits ? tooLarge : failure.reason}`
          })
        }
        this.warn(failure.reason)
        yield* this.tell(run, failure.reason)
        if (isRefusal(failure) || entry.isLastTry) break
        yield* Effect.sleep(retryMillis)
      }
      for (const { status } of failure ? [] : reports.flatMap(resultsOf))
        if (status !== "interrupted") this.delivered[status]++
      this.unwritten.delete(entry)
      this.reports -= reports.length
      this.characters -= size
      yield* entry.written.open
    })
  }
}
