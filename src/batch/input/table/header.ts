import type { Options } from "../model.js"
import { Fault, isBlank } from "../reader.js"
import { wrapsItems } from "../results.js"
import { looseName, type Shape } from "../shape.js"
import { isNumeral } from "../values/numbers.js"
import type { Cells } from "./cells.js"

/** How many records at the top of a table are searched for its header. */
export const lookAhead = 30

/** What the top of a table shows. */
export interface Top {
  /** Its line is 0 if the table has none, and the names are the options' or numbers. */
  readonly header: Cells
  /** The records passed over as titles and comments. */
  readonly above: ReadonlyArray<Cells>
  /** The first records of data. */
  readonly below: ReadonlyArray<Cells>
}

const filled = ({ cells }: Cells): Array<string> => cells.filter((cell) => !isBlank(cell))

/** Whether a cell holds a number, date, path or address, which no one takes for a column's name. */
export const looksLikeData = (cell: string): boolean =>
  isNumeral(cell.trim().replace(",", ".")) || /^\s*(?:\d+[-/.]\d+[-/.]\d+|[.~]*\/)|:\/\/|\w@\w/.test(cell)

export const hasData = (record: Cells | undefined): boolean => record?.cells.some(looksLikeData) ?? false

const isDate = (cell: string | undefined): boolean => /^\s*\d+[-/.]\d+[-/.]\d+/.test(cell ?? "")

/** A year or a date, which can name a column of figures. */
const isPeriod = (cell: string | undefined): boolean => /^\s*(?:19|20)\d\d\s*$/.test(cell ?? "") || isDate(cell)

/** Whether a space follows every delimiter, as in `a, b, c` and in prose. */
export const isPadded = (record: Cells | undefined): boolean =>
  record !== undefined && record.cells.length > 1 && record.cells.slice(1).every((cell) => /^(?: |$)/.test(cell))

/** Whether the record starts as a comment does. So do some headers, like `#` and `#id`. */
export const isComment = ({ cells }: Cells): boolean => /^(?:#(?! of )|\/\/)/.test(cells[0]!)

/** How many of the schema's fields the record names. Exported results count as naming them all. */
export const fieldsNamed = ({ cells }: Cells, shape: Shape): number => {
  if (wrapsItems(cells, shape)) return Infinity
  const names = cells.map(looseName)
  return shape.fields?.filter(({ name }) => names.includes(looseName(name))).length ?? 0
}

/** The number of cells that most records have. */
const commonWidth = (records: ReadonlyArray<Cells>): number => {
  const widths = records.map(({ cells }) => cells.length)
  return widths
    .map((width) => ({ width, count: widths.filter((other) => other === width).length }))
    .reduce((best, one) => (one.count >= best.count ? one : best), { width: 1, count: 0 }).width
}

/** Whether the record holds names, of which some may be years or dates over figures that are not. */
const holdsNames = (record: Cells, next: Cells | undefined): boolean =>
  record.cells.every(
    (cell, at) => !looksLikeData(cell) || (isPeriod(cell) && next !== undefined && !isPeriod(next.cells[at]))
  )

/** Whether a record that is as wide as a header is only a remark above `next`, which is one. */
const isRemark = (record: Cells, next: Cells | undefined, after: Cells | undefined): boolean => {
  if (next === undefined) return false
  const isProse = isPadded(record) && filled(record).length > 1 && !isPadded(next)
  const isOverHeader = holdsNames(next, after) && hasData(after) && filled(next).length >= filled(record).length
  if (isComment(record)) {
    const isSentence = /^(?:##|(?:#|\/\/)\s*\S+\s+\S)/.test(record.cells[0]!)
    if (isComment(next)) return isSentence || /^(?:#|\/\/) /.test(next.cells[0]!)
    if (record.cells.length !== next.cells.length) return isSentence || holdsNames(next, after)
    return holdsNames(next, after) && (isSentence || isProse || (isOverHeader && /^(?:#|\/\/) /.test(record.cells[0]!)))
  }
  const isHeading = record.cells.length === 1 && /\S \S/.test(record.cells[0]!)
  const isSetApart = isHeading && next.line > record.line + 1 && after?.line === next.line + 1
  return isOverHeader && !hasData(next) && (isProse || isSetApart || record.cells.some(isDate))
}

/** With no field names to go by, the header is the first record, unless narrower ones plainly sit above a full one. */
const headerByForm = (records: ReadonlyArray<Cells>): number => {
  const width = commonWidth(records)
  const most = Math.max(...records.filter(({ cells }) => cells.length === width).map((one) => filled(one).length))
  const position = records.findIndex((record) => filled(record).length >= most)
  const [candidate, next] = [records[position]!, records[position + 1]]
  if (position === 0 || !holdsNames(candidate, next)) return 0
  const above = records.slice(0, position)
  // A row with room for every column and a name in most is a header with gaps, and what follows is data.
  if (above.some((one) => one.cells.length === width && filled(one).length > Math.max(1, most / 2))) return 0
  const isTitle = above.every((record) => filled(record).length === 1 && !isBlank(record.cells[0]!))
  const isSetApart = candidate.line > above.at(-1)!.line + 1
  return isTitle || isSetApart || hasData(next) ? position : 0
}

const headerPosition = (records: ReadonlyArray<Cells>, shape: Shape): number => {
  const counts = records.map((record) => fieldsNamed(record, shape))
  const most = Math.max(...counts)
  if (most > 0) {
    // A title may be a field's name too, but is not as wide as the table.
    const [first, second] = [counts.indexOf(most), counts.indexOf(most, counts.indexOf(most) + 1)]
    const isTitle = second > 0 && filled(records[first]!).length === 1 && filled(records[second]!).length > 1
    return isTitle && second - first <= 2 ? second : first
  }
  const start = records.findIndex((record, at) => !isRemark(record, records[at + 1], records[at + 2]))
  return start + headerByForm(records.slice(start))
}

export const noHeaderAt = (line: number): Fault => new Fault(line, "there is no header here. Check --header-row.")

/** Finds the header among the first records that are not blank. With `headerRow`, they start at that line. */
export const findHeader = (records: ReadonlyArray<Cells>, shape: Shape, options: Options): Top => {
  const { columns, headerRow } = options
  if (headerRow !== undefined) {
    const header = records[0]!
    if (header.line !== headerRow) throw noHeaderAt(headerRow)
    return { header: { ...header, cells: columns ?? header.cells }, above: [], below: records.slice(1) }
  }
  if (columns !== undefined || options.header === false) {
    const cells = columns ?? Array.from({ length: commonWidth(records) }, (_, at) => String(at + 1))
    return { header: { cells, line: 0 }, above: [], below: records }
  }
  const position = headerPosition(records, shape)
  return { header: records[position]!, above: records.slice(0, position), below: records.slice(position + 1) }
}
