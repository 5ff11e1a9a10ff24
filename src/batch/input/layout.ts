import { type Cells, type Dialect, dropLines, isBlankRecord, parseBlock } from "./cells.js"
import { isNumeral } from "./convert.js"
import { isBlank, lineEnds, recordLimit, wholeLinesLength } from "./reader.js"
import { wrapsItems } from "./results.js"
import { looseName, type Shape } from "./shape.js"

/** How many records at the top of a table are searched for its header. */
const lookAhead = 30

/** What the top of a table shows. */
export interface Layout {
  readonly dialect: Dialect
  readonly header: Cells
  /** The records passed over as a title. */
  readonly above: ReadonlyArray<Cells>
  /** The first records of data. */
  readonly below: ReadonlyArray<Cells>
}

/** The delimiters to try, the likeliest first. */
export const delimiters = [",", ";", "\t", "|"]

/** The delimiter that a first line like `sep=;` declares to Excel. */
export const declaredDelimiter = (head: string): string | undefined =>
  /^"?sep=([^\r\n"])"?[,;\t]*(?:[\r\n]|$)/i.exec(head)?.[1]

const filled = ({ cells }: Cells): Array<string> => cells.filter((cell) => !isBlank(cell))

/** Whether a cell holds a number, date, path or address, which no one takes for a column's name. */
export const looksLikeData = (cell: string): boolean =>
  isNumeral(cell.trim().replace(",", ".")) || /^\s*(?:\d+[-/.]\d+[-/.]\d+|[.~]*\/)|:\/\/|\w@\w/.test(cell)

const hasData = (record: Cells | undefined): boolean => record?.cells.some(looksLikeData) ?? false

/** How many of the schema's fields the record names. Exported results count as naming them all. */
export const fieldsNamed = ({ cells }: Cells, shape: Shape): number => {
  if (wrapsItems(cells, shape)) return Infinity
  const names = cells.map(looseName)
  return shape.fields?.filter(({ name }) => names.includes(looseName(name))).length ?? 0
}

/** The number of cells that most records have, and how many have it. */
const commonWidth = (records: ReadonlyArray<Cells>): { width: number; count: number } => {
  const widths = records.map(({ cells }) => cells.length)
  return widths
    .map((width) => ({ width, count: widths.filter((other) => other === width).length }))
    .reduce((best, one) => (one.count >= best.count ? one : best), { width: 1, count: 0 })
}

/** With no field names to go by, the header is the first record, unless narrower ones plainly sit above a full one. */
const headerByForm = (records: ReadonlyArray<Cells>): number => {
  const { width } = commonWidth(records)
  const most = Math.max(...records.filter(({ cells }) => cells.length === width).map((one) => filled(one).length))
  const position = records.findIndex((record) => filled(record).length >= most)
  const candidate = records[position]!
  if (position === 0 || hasData(candidate)) return 0
  const above = records.slice(0, position)
  // A row with room for every column and a name in most is a header with gaps, and what follows is data.
  if (above.some((one) => one.cells.length === width && filled(one).length > Math.max(1, most / 2))) return 0
  const isTitle = above.every((record) => filled(record).length === 1 && !isBlank(record.cells[0]!))
  const isSetApart = candidate.line > above.at(-1)!.line + 1
  return isTitle || isSetApart || hasData(records[position + 1]) ? position : 0
}

const isPadded = (record: Cells | undefined): boolean =>
  record !== undefined && record.cells.length > 1 && record.cells.slice(1).every((cell) => /^(?: |$)/.test(cell))

interface Candidate extends Layout {
  readonly named: number
  readonly evenRows: number
}

const tryDialect = (text: string, firstLine: number, dialect: Dialect, shape: Shape): Candidate | undefined => {
  const all = parseBlock(text, firstLine, dialect).records
  const records = all.filter((record) => !isBlankRecord(record)).slice(0, lookAhead)
  if (records.length === 0) return undefined
  const counts = records.map((record) => fieldsNamed(record, shape))
  const named = Math.max(...counts)
  const position = named > 0 ? counts.indexOf(named) : headerByForm(records)
  const header = records[position]!
  const below = records.slice(position + 1)
  if (!dialect.isPadded && dialect.delimiter !== "\t" && isPadded(header) && filled(header).length > 1) {
    const padded = isPadded(below[0]) && tryDialect(text, firstLine, { ...dialect, isPadded: true }, shape)
    if (padded) return padded
  }
  const width = header.cells.length
  const evenRows = width === 1 ? 0 : 1 + below.filter(({ cells }) => cells.length === width).length
  return { dialect, header, above: records.slice(0, position), below, named, evenRows }
}

/** The first lines of `head` that are whole: enough to judge by, and the same however the text arrived. */
const topOf = (head: string, hasEnded: boolean): { text: string; isFull: boolean } => {
  const whole = hasEnded ? head : head.slice(0, wholeLinesLength(head))
  const ends = new RegExp(lineEnds)
  let quotes = 0
  for (let count = 0, from = 0; ends.test(whole); from = ends.lastIndex) {
    const line = whole.slice(from, ends.lastIndex)
    quotes += line.split('"').length - 1
    if (/[^\s,;]/.test(line)) count++
    if (count >= lookAhead * (quotes % 2 === 0 ? 1 : 10)) return { text: whole.slice(0, ends.lastIndex), isFull: true }
  }
  return { text: whole, isFull: hasEnded || head.length > recordLimit }
}

/**
 * Finds the delimiter and the header: those that name most of the schema's fields, or else give most rows the header's
 * width. Gives `"more"` while the text so far does not settle it, and undefined if it holds no whole record.
 */
export const findLayout = (
  head: string,
  hasEnded: boolean,
  choices: ReadonlyArray<string>,
  shape: Shape
): Layout | "more" | undefined => {
  const { text, isFull } = topOf(head, hasEnded)
  // Only field names can settle it early, and parsing a long start over and over would be slow.
  if (!isFull && (!shape.fields || text.length > 32_768)) return "more"
  const declared = declaredDelimiter(text)
  const [body, firstLine] = declared === undefined ? [text, 1] : [dropLines(text, 1), 2]
  const [best] = (declared !== undefined && choices.length > 1 ? [declared] : choices)
    .flatMap((delimiter) => tryDialect(body, firstLine, { delimiter }, shape) ?? [])
    .sort((a, b) => b.named - a.named || b.evenRows - a.evenRows || b.header.cells.length - a.header.cells.length)
  const isCertain = best && best.named >= (shape.fields?.length || Infinity) && best.below.length > 0
  return isCertain || isFull ? best : "more"
}
