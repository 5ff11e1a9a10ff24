import { parse } from "csv-parse/sync"
import { countLineEnds, Fault, isBlank, lineEnds } from "./reader.js"

export interface Dialect {
  readonly delimiter: string
  /** Whether spaces around cells are layout, as in `a, b, c`. */
  readonly isPadded?: boolean
}

/** One record of a table. */
export interface Cells {
  readonly cells: ReadonlyArray<string>
  readonly line: number
}

interface Block {
  readonly records: ReadonlyArray<Cells>
  /** The line after the last record. */
  readonly nextLine: number
  /** The text from a record whose quote is still open. */
  readonly rest: string
  /** What stopped the reading after `records`. */
  readonly fault?: Fault
}

export const isBlankRecord = ({ cells }: Cells): boolean => cells.every(isBlank)

/** `text` without its first `count` lines. */
export const dropLines = (text: string, count: number): string => {
  const ends = new RegExp(lineEnds)
  for (let dropped = 0; dropped < count; dropped++) if (!ends.test(text)) return ""
  return text.slice(ends.lastIndex)
}

interface Parsed {
  readonly rows: Array<Array<string>>
  readonly error?: string
}

/** The rows before the first error, and its code. */
const parseRows = (text: string, { delimiter, isPadded }: Dialect, isLenient: boolean): Parsed => {
  let first: { code: string; records: number } | undefined
  const rows = parse(text, {
    delimiter,
    record_delimiter: text.includes("\r") ? ["\r\n", "\n", "\r"] : "\n",
    trim: isPadded ?? false,
    relax_quotes: isLenient,
    relax_column_count: true,
    skip_records_with_error: true,
    on_skip: (error) => void (first ??= { code: error!.code, records: error!.records as number })
  })
  return first ? { rows: rows.slice(0, first.records), error: first.code } : { rows }
}

const strayQuote = (line: number): Fault =>
  new Fault(line, 'a quote here does not pair up. Put the cell in quotes, and write each quote inside it twice ("").')

/**
 * Parses whole lines, the first of which is `firstLine`. A quote inside a cell, as in `5" disk`, is text. But one that
 * opens a cell by mistake would swallow the rows up to the next quote, so a record of several lines must be strict.
 */
export const parseBlock = (text: string, firstLine: number, dialect: Dialect): Block => {
  const { rows, error } = parseRows(text, dialect, true)
  const hasQuotes = text.includes('"')
  const records: Array<Cells> = []
  let line = firstLine
  let lines: Array<string> | undefined
  for (const cells of rows) {
    const height = hasQuotes ? cells.reduce((sum, cell) => sum + countLineEnds(cell), 1) : 1
    if (height > 1 && cells.some((cell) => cell.startsWith('"'))) {
      lines ??= text.split(lineEnds)
      const source = lines.slice(line - firstLine, line - firstLine + height).join("\n")
      if (parseRows(source, dialect, false).error) return { records, nextLine: line, rest: "", fault: strayQuote(line) }
    }
    records.push({ cells, line })
    line += height
  }
  if (error === "CSV_QUOTE_NOT_CLOSED") return { records, nextLine: line, rest: dropLines(text, line - firstLine) }
  return { records, nextLine: line, rest: "", fault: error === undefined ? undefined : strayQuote(line) }
}
