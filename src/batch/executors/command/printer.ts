import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { isRecord } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import { maskPasswords } from "../../../shared/secrets.js"
import { escapeControls } from "../../../shared/text.js"
import { Output } from "./output.js"
import type { Spool } from "./spool.js"
import { type Item, itemText } from "./template/placeholder.js"

/** Where commands' output is printed. */
export interface Terminal {
  readonly stdout: NodeJS.WritableStream
  readonly stderr: NodeJS.WritableStream
}

export interface PrintOptions {
  /** Whether each line of output starts with its item. */
  readonly tag?: boolean | undefined
  /** Whether whole lines are printed as they come, rather than each command's output at its end. */
  readonly lineBuffer?: boolean | undefined
  /** Whether results come in input order. With `lineBuffer`, only the earliest command then prints as it goes. */
  readonly keepOrder?: boolean | undefined
}

/** Holds commands' output until it is printed. */
export interface Printer {
  /** Gives the place for a command's output, which replaces that of its items' earlier attempts. */
  readonly open: (items: ReadonlyArray<Item>) => Effect.Effect<Output>
  /** Prints what is left of an item's output. Fails only over stdout: without stderr, the work itself is unharmed. */
  readonly finish: (index: number, wasInterrupted: boolean) => Effect.Effect<void, Error>
}

/** One command's output, shared by its items. */
interface Entry {
  readonly output: Output
  readonly prefix: string | undefined
  /** How many items have it as their latest. */
  holders: number
  /** With `lineBuffer`, the fiber that prints it. */
  printing?: Fiber.Fiber<void, Error>
}

/** Puts `prefix` before each line, and ends the last line. */
function* asLines(pieces: Iterable<Buffer>, prefix: Buffer): Generator<Buffer> {
  let isLineStart = true
  for (const piece of pieces) {
    let parts: Array<Buffer> = []
    for (let from = 0; from < piece.length;) {
      const to = piece.indexOf(0x0a, from) + 1 || piece.length
      if (isLineStart) parts.push(prefix)
      parts.push(piece.subarray(from, to))
      isLineStart = piece[to - 1] === 0x0a
      from = to
      if (parts.length < 1000 && from < piece.length) continue
      yield Buffer.concat(parts)
      parts = []
    }
  }
  if (!isLineStart) yield Buffer.from("\n")
}

/** Writes each piece once the last was taken, so that a slow reader fills no memory. */
export const print = (stream: NodeJS.WritableStream, pieces: Iterable<Buffer | string>): Effect.Effect<void, Error> =>
  Effect.gen(function* () {
    for (const piece of pieces) {
      yield* Effect.async<void, Error>((resume) => {
        stream.write(piece, (error) => resume(error ? Effect.fail(error) : Effect.void))
      })
    }
  })

const tagOf = (items: ReadonlyArray<Item>): string =>
  escapeControls(
    maskPasswords(
      items
        .flatMap(({ value }) => (isRecord(value) ? Object.values(value) : [value]))
        .map(itemText)
        .join(" ")
    )
  )

/** Makes the printer of one run. What is not printed when the scope closes is dropped. */
export const makePrinter = (terminal: Terminal, options: PrintOptions): Effect.Effect<Printer, never, Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const inTurn = (yield* Effect.makeSemaphore(1)).withPermits(1)
    const budget = { used: 0 }
    /** By each item's index. */
    const entries = new Map<number, Entry>()
    let nextInOrder = 0
    yield* Effect.addFinalizer(() => Effect.sync(() => entries.forEach(({ output }) => output.discard())))

    /** Prints all of a command that has ended, and the whole lines of one that has not. */
    const printReady = ({ output, prefix }: Entry): Effect.Effect<void, Error> => {
      const ready = (spool: Spool): Iterable<Buffer> => {
        const pieces = spool.take(output.isClosed ? "all" : "lines")
        return prefix === undefined ? pieces : asLines(pieces, Buffer.from(prefix))
      }
      return Effect.zipRight(
        print(terminal.stdout, ready(output.stdout)),
        Effect.ignore(print(terminal.stderr, ready(output.stderr)))
      )
    }

    const follow = (entry: Entry): Effect.Effect<void, Error> =>
      Effect.gen(function* () {
        for (let isLast = false; !isLast;) {
          yield* Effect.zipRight(entry.output.changed.await, entry.output.changed.close)
          isLast = entry.output.isClosed
          yield* inTurn(Effect.suspend(() => printReady(entry)))
        }
      }).pipe(Effect.ensuring(Effect.sync(() => entry.output.discard())))

    const startFollowing = (entry: Entry | undefined, after: ReadonlyArray<Fiber.Fiber<void, Error>> = []) =>
      entry === undefined || entry.printing !== undefined
        ? Effect.void
        : Effect.map(
            Effect.forkIn(
              Effect.interruptible(Effect.zipRight(Effect.forEach(after, Fiber.join), follow(entry))),
              scope
            ),
            (fiber) => void (entry.printing = fiber)
          )

    const release = (index: number): void => {
      const entry = entries.get(index)
      entries.delete(index)
      if (entry !== undefined && --entry.holders === 0 && entry.printing === undefined) entry.output.discard()
    }

    const open: Printer["open"] = (items) =>
      Effect.suspend(() => {
        const prefix = options.tag ? `${tagOf(items)}\t` : options.lineBuffer ? "" : undefined
        const entry: Entry = { output: new Output(budget), prefix, holders: items.length }
        const earlier = items.flatMap(({ index }) => entries.get(index)?.printing ?? [])
        for (const { index } of items) {
          release(index)
          entries.set(index, entry)
        }
        const isLive = options.lineBuffer && (!options.keepOrder || items.some(({ index }) => index === nextInOrder))
        return Effect.as(isLive ? startFollowing(entry, earlier) : Effect.void, entry.output)
      })

    const printRest = (entry: Entry | undefined, wasInterrupted: boolean): Effect.Effect<void, Error> => {
      if (entry?.printing !== undefined) return Fiber.join(entry.printing)
      // An interrupted command runs again, and would then have printed twice.
      return entry === undefined || wasInterrupted ? Effect.void : printReady(entry)
    }

    const finish: Printer["finish"] = (index, wasInterrupted) =>
      Effect.suspend(() => printRest(entries.get(index), wasInterrupted)).pipe(
        Effect.ensuring(Effect.sync(() => release(index))),
        Effect.tap(() => {
          nextInOrder = index + 1
          return options.lineBuffer && options.keepOrder ? startFollowing(entries.get(nextInOrder)) : Effect.void
        })
      )

    return { open, finish }
  })
