import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { formatCount, formatMillis, formatRate } from "../shared/format.js"
import { startOf } from "../shared/text.js"
import { isLive, paint } from "./terminal.js"

/** How far the work is. */
export interface Counts {
  /** Ended in this run, failures included. The rate is taken from these. */
  readonly done: number
  readonly failed: number
  /** Ended with no work, such as in an earlier run. */
  readonly skipped?: number
  /** Undefined while it is unknown. */
  readonly total?: number | undefined
  /** A few words to end the line with. */
  readonly note?: string | undefined
  /** Whether the work waits for something, so that no time left can be told. */
  readonly isHeldUp?: boolean | undefined
}

/** The progress display on stderr. */
export interface Display {
  /** Cheap: it only keeps the counts for the next redraw. */
  readonly update: (counts: Counts) => void
  /** In place of `update`, for counts that are costly to put into words: `read` is called for each redraw. */
  readonly watch: (read: () => Counts | undefined) => void
  /** Takes the live bar off the screen until its next redraw. Writing to `process.stdout` or `stderr` does so too. */
  readonly clear: () => void
}

const redrawMillis = 100
const plainLineMillis = 5000
const rateWindowMillis = 15_000
const widestBar = 24

/** Items a second over the last few seconds, or for slow work over the last few items. */
const makeSpeedometer = (): ((done: number) => number) => {
  const samples = [{ at: performance.now(), done: 0 }]
  return (done) => {
    const at = performance.now()
    if (done > samples.at(-1)!.done) samples.push({ at, done })
    while (samples.length > 20 && at - samples[1]!.at > rateWindowMillis) samples.shift()
    return ((done - samples[0]!.done) * 1000) / (at - samples[0]!.at)
  }
}

const describe = (counts: Counts, perSecond: number, noun: string): { text: string; share: number | undefined } => {
  const ended = counts.done + (counts.skipped ?? 0)
  const total = counts.total === undefined ? undefined : Math.max(counts.total, ended)
  const share = total === undefined || total === 0 ? undefined : ended / total
  const parts = [
    share === undefined
      ? `${formatCount(ended)} ${noun}`
      : `${formatCount(ended)}/${formatCount(total!)} ${noun} (${Math.floor(share * 100)}%)`,
    counts.failed > 0 && `${formatCount(counts.failed)} failed`,
    perSecond > 0 && formatRate(perSecond),
    perSecond > 0 &&
      total! > ended &&
      counts.isHeldUp !== true &&
      `${formatMillis(Math.ceil((total! - ended) / perSecond) * 1000)} left`,
    counts.note
  ]
  return { text: parts.filter(Boolean).join(", "), share }
}

const withBar = (text: string, share: number | undefined): string => {
  const columns = (process.stderr.columns || 80) - 1
  const width = Math.min(widestBar, columns - text.length - 1)
  if (share === undefined || width < 5) return startOf(text, columns)
  const filled = Math.floor(share * width)
  const bar =
    paint(process.stderr, "cyan", "█".repeat(filled)) + paint(process.stderr, "dim", "░".repeat(width - filled))
  return `${bar} ${text}`
}

/** Calls `before` ahead of every write to a terminal, a job's own `console.log` included. Returns the undoing. */
const interceptWrites = (before: (chunk: string | Uint8Array) => void): (() => void) => {
  const undo = [process.stdout, process.stderr].filter(isLive).map((stream) => {
    const { write } = stream
    stream.write = ((...args: Parameters<typeof write>) => {
      before(args[0])
      return write.apply(stream, args)
    }) as typeof write
    return () => (stream.write = write)
  })
  return () => undo.forEach((restore) => restore())
}

/**
 * Shows progress on stderr until the scope closes, leaving nothing behind: a live bar on a terminal, a plain line every
 * five seconds elsewhere, and nothing if `quiet`. `noun` is what is counted, in the plural.
 */
export const showProgress = (options: {
  readonly noun: string
  readonly quiet?: boolean | undefined
}): Effect.Effect<Display, never, Scope.Scope> =>
  Effect.gen(function* () {
    if (options.quiet === true) return { update: () => {}, watch: () => {}, clear: () => {} }
    const live = isLive(process.stderr)
    const write = process.stderr.write.bind(process.stderr)
    const speed = makeSpeedometer()
    let read = (): Counts | undefined => undefined
    let isShown = false
    let isMidLine = false
    const clear = (): void => {
      if (isShown) write("\r\u001b[K")
      isShown = false
    }
    const draw = (): void => {
      const counts = read()
      if (counts === undefined || isMidLine) return
      const { text, share } = describe(counts, speed(counts.done), options.noun)
      write(live ? `\r${withBar(text, share)}\u001b[K` : `${text}\n`)
      isShown = live
    }
    const makeWay = (chunk: string | Uint8Array): void => {
      clear()
      // Redrawing would wipe a line that someone has only begun.
      if (chunk.length > 0) isMidLine = chunk.at(-1) !== "\n" && chunk.at(-1) !== 0x0a
    }
    yield* Effect.acquireRelease(
      // Unreferenced, so that work which waits for nothing is still noticed.
      Effect.sync(() => ({
        timer: setInterval(draw, live ? redrawMillis : plainLineMillis).unref(),
        restore: live ? interceptWrites(makeWay) : undefined
      })),
      ({ timer, restore }) =>
        Effect.sync(() => {
          clearInterval(timer)
          restore?.()
          clear()
        })
    )
    return {
      update: (latest: Counts) => void (read = () => latest),
      watch: (given: typeof read) => void (read = given),
      clear
    }
  })
