import * as Effect from "effect/Effect"
import * as Mailbox from "effect/Mailbox"
import type * as Scope from "effect/Scope"
import { background, type Connection, isRefusal } from "../connection.js"
import { largestChunk, type Names, type Report, runOfChunk } from "../protocol.js"

/** A worker's reports on their way to Redis. Those that arrive during a write go together in the next. */
export interface Outbox {
  /** Takes a report at once, and gives the wait until it and all before it are in Redis. */
  readonly put: (report: Report) => Effect.Effect<void>
  /** Whether so much is unwritten that no more items may start. This bounds what the worker's death repeats. */
  readonly isFull: () => boolean
}

/** One entry of a run's stream. */
interface Entry {
  readonly run: string
  readonly reports: Array<string>
  readonly written: Effect.Latch
  characters: number
}

const entryCharacters = 2 ** 20
const retryMillis = 250
const retentionMillis = 7 * 24 * 3_600_000

// The message is only a hint: the run also looks every second.
const append = `
redis.call("XADD", KEYS[1], "*", "reports", ARGV[1])
redis.call("PEXPIRE", KEYS[1], ${retentionMillis})
redis.call("PUBLISH", KEYS[1], "")`

export const makeOutbox = (
  { commands, send, publish }: Connection,
  names: Names,
  warn: (reason: string) => void
): Effect.Effect<Outbox, never, Scope.Scope> =>
  Effect.gen(function* () {
    const entries = yield* Mailbox.make<Entry>()
    const filling = new Map<string, Entry>()
    const unwritten = { reports: 0, characters: 0 }

    const write = (entry: Entry): Effect.Effect<void> =>
      Effect.gen(function* () {
        if (filling.get(entry.run) === entry) filling.delete(entry.run)
        const stream = names.reports(entry.run)
        const added = send(() => commands.eval(append, 1, stream, `[${entry.reports.join(",")}]`))
        // The run is told why it fails. What Redis will never take must not hold up other runs.
        const add: Effect.Effect<unknown> = Effect.catchAll(added, (failure) => {
          warn(failure.reason)
          const told = Effect.ignore(publish(stream, failure.reason))
          return isRefusal(failure) ? told : Effect.zipRight(told, Effect.delay(add, retryMillis))
        })
        yield* add
        unwritten.reports -= entry.reports.length
        unwritten.characters -= entry.characters
        yield* entry.written.open
      })
    yield* background(Effect.forever(Effect.flatMap(entries.take, write)))

    return {
      put: (report) => {
        const [run, json] = [runOfChunk(report.chunk), JSON.stringify(report)]
        let entry = filling.get(run)
        if (entry === undefined || entry.characters + json.length > entryCharacters) {
          filling.set(run, (entry = { run, reports: [], written: Effect.unsafeMakeLatch(), characters: 0 }))
          entries.unsafeOffer(entry)
        }
        entry.reports.push(json)
        entry.characters += json.length
        unwritten.reports++
        unwritten.characters += json.length
        return entry.written.await
      },
      isFull: () => unwritten.reports > largestChunk || unwritten.characters > 4 * entryCharacters
    }
  })
