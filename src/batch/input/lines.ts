import { fromText, misfitRow } from "./convert.js"
import type { Row } from "./model.js"
import {
  type Context,
  Fault,
  isBlank,
  lineEnds,
  type Reader,
  recordLimit,
  tooLong,
  wholeLinesLength
} from "./reader.js"

interface Separator {
  readonly pattern: string | RegExp
  /** The length of the whole records that a text starts with. */
  readonly wholeLength: (text: string) => number
}

const newline: Separator = { pattern: lineEnds, wholeLength: wholeLinesLength }
const nul: Separator = { pattern: "\0", wholeLength: (text) => text.lastIndexOf("\0") + 1 }

/** Calls `each` with every record that ends in `separator`, by default every line. */
export const splitter = (each: (text: string, line: number) => void, separator: Separator = newline): Reader => {
  let pending = ""
  let line = 1
  const check = (text: string): void => {
    if (text.length > recordLimit) throw tooLong(line, "Keep large data in files, or check --input-format.")
  }
  const take = (whole: string): void => {
    const texts = whole.split(separator.pattern)
    if (texts.at(-1) === "") texts.pop()
    for (const text of texts) {
      check(text)
      each(text, line++)
    }
  }
  return {
    write: (text) => {
      const all = pending + text
      const length = separator.wholeLength(all)
      pending = all.slice(length)
      take(all.slice(0, length))
      check(pending.slice(0, -1))
    },
    end: () => take(pending)
  }
}

const textRow = (text: string, line: number, { shape }: Context): Row => {
  try {
    return { value: fromText(text, shape), line }
  } catch (error) {
    return misfitRow(text, line, error)
  }
}

/** One item for each line that is not blank. */
export const linesReader = (context: Context): Reader => {
  let hasSeenPadding = false
  return splitter((text, line) => {
    if (text.includes("\0")) {
      throw new Fault(line, "there is a NUL byte in the text. If NULs separate the items, use -0.")
    }
    if (isBlank(text)) return
    const row = textRow(text, line, context)
    if (!hasSeenPadding && row.value === text && text.trimEnd() !== text) {
      hasSeenPadding = true
      context.notice(line, "the line ends in a space. Such spaces are kept, as part of the item.")
    }
    context.emit(row)
  })
}

/** One item for each run of text between NUL bytes. Its position stands for its line. */
export const nullReader = (context: Context): Reader =>
  splitter((text, position) => {
    if (text !== "") context.emit(textRow(text, position, context))
  }, nul)
