import { describeValue } from "../../shared/describe.js"
import { printable } from "../../shared/text.js"
import { type ErrorData, headline } from "../job/errorData.js"

/** One failed item of a cause. Its texts are short, on one line, and safe for a terminal. */
export interface Example {
  /** The item's position in the input, from 0. */
  readonly index: number
  /** Its line, if it came from a file. */
  readonly line?: number
  readonly item: string
  readonly message: string
}

/** Failures with the same error, or with errors that differ only in details of their items. */
export interface FailureCause {
  /** The error's kind and message, with `…` for what differs. */
  readonly message: string
  readonly count: number
  /** The `file:line:col` that threw the first of them, for errors that keep their stack. */
  readonly thrownAt?: string
  /** The first five. */
  readonly examples: ReadonlyArray<Example>
}

interface Tally {
  count: number
  thrownAt?: string | undefined
  readonly examples: Array<Example>
}

/** The messages that fit one pattern. `variants` is dropped once there are too many to list. */
interface Family extends Tally {
  variants: Map<string, Tally> | undefined
}

export const mostExamples = 5
const mostVariants = 8
const mostFamilies = 500
const longestMessage = 400
const others = "other causes"

// Quoted text, URLs, paths, and words with four digits or more in a row, or that look like ids.
const details =
  /(?<!\w)"(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'|\b\w+:\/\/[^\s)]+|(?<![^\s(])[\w.~-]*\/[^\s:,)]+|\b(?:[\w.-]*\d{4}|(?=[a-f]*\d)[\da-f]{8})[\w-]*/g
const wordCharacter = /[\p{L}\p{N}]/u

const replaceWord = (text: string, word: string): string =>
  text.replaceAll(word, (_, at: number) =>
    wordCharacter.test(text.charAt(at - 1)) || wordCharacter.test(text.charAt(at + word.length)) ? word : "…"
  )

const patternOf = (message: string, item: unknown, index: number): string => {
  const values: Array<unknown> = typeof item === "object" && item !== null ? Object.values(item).slice(0, 50) : [item]
  let pattern = message.replace(details, "…")
  for (const value of [...values, index]) {
    const word = typeof value === "string" || typeof value === "number" ? String(value) : ""
    if (word !== "" && pattern.includes(word)) pattern = replaceWord(pattern, word)
  }
  return pattern
}

/** A copy, since a slice would keep the whole of a long text alive. */
const detached = (text: string): string => Buffer.from(text).toString()

/** The innermost frame that is the user's own, rather than a library's. */
const throwSite = ({ stack }: ErrorData): string | undefined =>
  stack
    ?.split("\n")
    .find((frame) => !frame.includes("node_modules"))
    ?.slice("at ".length)

export const toExample = (item: unknown, index: number, line: number | undefined): Omit<Example, "message"> => ({
  index,
  ...(line !== undefined && { line }),
  item: detached(describeValue(item, 100))
})

/** Groups failures by cause, in bounded memory however many there are and however they differ. */
export class Causes {
  private readonly families = new Map<string, Family>()

  add(error: ErrorData, item: unknown, index: number, line: number | undefined): void {
    const message = headline(error)
      .replace(/^(\w+: )line \d+: /, "$1")
      .slice(0, longestMessage)
    const pattern = patternOf(message, item, index)
    const name = this.families.has(pattern) || this.families.size < mostFamilies ? pattern : others
    if (!this.families.has(name)) {
      this.families.set(detached(name), { count: 0, examples: [], variants: name === others ? undefined : new Map() })
    }
    const family = this.families.get(name)!
    if (family.variants?.has(message) === false) {
      if (family.variants.size < mostVariants) family.variants.set(detached(message), { count: 0, examples: [] })
      else family.variants = undefined
    }
    for (const tally of [family, family.variants?.get(message)]) {
      if (tally === undefined || tally.count++ >= mostExamples) continue
      tally.thrownAt ??= throwSite(error)
      tally.examples.push({ ...toExample(item, index, line), message: detached(printable(message)) })
    }
  }

  /** The causes, most frequent first. */
  list(): Array<FailureCause> {
    const causes = new Map<string, Tally>()
    for (const [pattern, { variants, ...family }] of this.families) {
      // Messages that recur are causes in their own right; those that come once each are details of one.
      const standAlone = variants !== undefined && (variants.size === 1 || family.count > variants.size)
      for (const [message, { count, examples, thrownAt }] of standAlone ? variants : [[pattern, family] as const]) {
        const same = causes.get(message)
        causes.set(message, {
          thrownAt,
          count: count + (same?.count ?? 0),
          examples: [...examples, ...(same?.examples ?? [])]
        })
      }
    }
    return Array.from(causes, ([message, { count, examples, thrownAt }]) => ({
      message: printable(message),
      count,
      ...(thrownAt !== undefined && { thrownAt: printable(thrownAt) }),
      examples: examples.sort((a, b) => a.index - b.index).slice(0, mostExamples)
    })).sort((a, b) => b.count - a.count || a.examples[0]!.index - b.examples[0]!.index)
  }
}
