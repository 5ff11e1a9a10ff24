import { describeValue } from "../../shared/describe.js"
import { counted, printable } from "../../shared/text.js"
import type { Cells } from "./cells.js"
import { fromText, inField, misfitRow } from "./convert.js"
import { parseJson } from "./exactJson.js"
import { type Layout, looksLikeData } from "./layout.js"
import type { Row } from "./model.js"
import { type Context, Fault, isBlank, setField, unreadable } from "./reader.js"
import { stillUnreadable, unguarded, wrapsItems } from "./results.js"
import { anything, type Field, isScalar, looseName, type Shape } from "./shape.js"

interface Column {
  readonly position: number
  readonly name: string
  readonly shape: Shape
  /** What a blank cell becomes. `"cell"` leaves it to the column's shape. */
  readonly whenBlank: "cell" | "null" | "absent"
}

interface Heading {
  readonly position: number
  readonly name: string
}

const listed = (names: ReadonlyArray<string>): string => printable(names.map((name) => `"${name}"`).join(", "), 200)

const columnFor = ({ position, name }: Heading, field: Field | undefined): Column => {
  if (name === "") return { position, name: `column ${position + 1}`, shape: anything, whenBlank: "absent" }
  if (field === undefined) return { position, name, shape: anything, whenBlank: "cell" }
  const whenBlank = field.shape.null ? "null" : field.isRequired || field.keepsBlank ? "cell" : "absent"
  return { position, name: field.name, shape: field.shape, whenBlank }
}

/** Gives each heading its field. Throws if two mean the same, or a required field has none. */
const matchColumns = (headings: ReadonlyArray<Heading>, { fields = [] }: Shape, line: number): Array<Column> => {
  const taken = new Map<string, Heading>()
  const columns = headings.map((heading) => {
    const field =
      fields.find(({ name }) => name === heading.name) ??
      fields.find(({ name }) => looseName(name) === looseName(heading.name))
    const column = columnFor(heading, field)
    const earlier = taken.get(column.name)
    if (earlier) {
      const places = `columns ${earlier.position + 1} and ${heading.position + 1}`
      throw new Fault(line, `duplicate columns: ${places} are both ${listed([column.name])}. Rename or remove one.`)
    }
    taken.set(column.name, heading)
    return column
  })
  const missing = fields.filter(({ name, isRequired }) => isRequired && !taken.has(name)).map(({ name }) => name)
  if (missing.length === 0) return columns
  const found = listed(headings.map(({ name }) => name))
  const fix = "Add or rename a column, or check --input-format."
  throw new Fault(line, `the header has no column ${listed(missing)}, only ${found}. ${fix}`)
}

const recordOf = (cells: ReadonlyArray<string>, columns: ReadonlyArray<Column>, commaIsDecimal: boolean): object => {
  const record: Record<string, unknown> = {}
  for (const { position, name, shape, whenBlank } of columns) {
    const cell = cells[position]!
    try {
      if (whenBlank === "cell" || !isBlank(cell)) setField(record, name, fromText(cell, shape, commaIsDecimal))
      else if (whenBlank === "null") setField(record, name, null)
    } catch (error) {
      throw inField(name, error)
    }
  }
  return record
}

type RowMaker = (record: Cells) => Row

const recordRows =
  (columns: ReadonlyArray<Column>, commaIsDecimal: boolean): RowMaker =>
  ({ cells, line }) => {
    try {
      return { value: recordOf(cells, columns, commaIsDecimal), line }
    } catch (error) {
      return misfitRow(Object.fromEntries(columns.map(({ name, position }) => [name, cells[position]])), line, error)
    }
  }

const cellRows =
  (position: number, shape: Shape): RowMaker =>
  ({ cells, line }) => {
    try {
      return { value: fromText(cells[position]!, shape), line }
    } catch (error) {
      return misfitRow(cells[position], line, error)
    }
  }

/** Rows of `taskwright export --format csv`, whose item is in the column `item` or in columns like `item.url`. */
const exportedRows = (names: ReadonlyArray<string>, shape: Shape, headerLine: number): RowMaker => {
  const whole = names.indexOf("item")
  const marker = names.indexOf("item.$unreadable")
  const headings = names.flatMap((name, position) =>
    name.startsWith("item.") && position !== marker ? [{ position, name: name.slice("item.".length) }] : []
  )
  const fromFields = headings.length > 0 ? recordRows(matchColumns(headings, shape, headerLine), false) : undefined
  const fromWhole = cellRows(whole, shape)
  return ({ cells: guarded, line }) => {
    const cells = guarded.map(unguarded)
    const text = cells[whole] ?? ""
    const lost = cells[marker] || (text.startsWith('{"$unreadable":') && Object.values(parseJson(text) as object)[0])
    if (lost) return unreadable(String(lost), line, stillUnreadable)
    if (fromFields && text === "") return fromFields({ cells, line })
    return whole < 0 ? unreadable("", line, stillUnreadable) : fromWhole({ cells, line })
  }
}

const itemRows = (names: ReadonlyArray<string>, { header, dialect }: Layout, context: Context): RowMaker => {
  const { shape, notice } = context
  if (wrapsItems(names, shape)) return exportedRows(names, shape, header.line)
  const isList = names.length === 1 && isScalar(shape) && !shape.fields?.length
  const headings = names.map((name, position) => ({ name, position }))
  const columns = isList ? [] : matchColumns(headings, shape, header.line)
  context.onColumns?.({ names, keys: isList ? [""] : columns.map(({ name }) => name), delimiter: dialect.delimiter })
  const rows = isList ? cellRows(0, shape) : recordRows(columns, dialect.delimiter === ";")
  if (shape.fields?.length && !shape.fields.some((field) => columns.some(({ name }) => name === field.name))) {
    notice(header.line, `the header has none of the columns ${listed(shape.fields.map(({ name }) => name))}.`)
  }
  if (isList || (!shape.fields?.length && names.some(looksLikeData))) {
    const fix = names.length === 1 ? "use --input-format lines" : "add a header above it"
    notice(
      header.line,
      `${describeValue(names.join(dialect.delimiter), 60)} is taken as the header. If it is data, ${fix}.`
    )
  }
  return rows
}

/** How the records under the header become rows. Throws a `Fault` if the header will not do. */
export const rowMaker = (layout: Layout, context: Context): RowMaker => {
  const { header, below, dialect } = layout
  const width = 1 + header.cells.findLastIndex((cell) => !isBlank(cell))
  const names = header.cells.slice(0, width).map((cell) => cell.trim())
  const rows = itemRows(names, layout, context)
  // Empty cells at the end are harmless where the header has them too, or the first rows all do.
  const widest = Math.max(header.cells.length, below.length > 1 ? Math.min(...below.map((one) => one.cells.length)) : 0)
  return (record) => {
    const { cells, line } = record
    const { length } = cells
    if (length === width || (length > width && length <= widest && cells.slice(width).every(isBlank)))
      return rows(record)
    const fix =
      length > width ? `Put quotes around a cell that holds ${describeValue(dialect.delimiter)}.` : "Add the rest."
    const problem = `the row has ${counted(length, "cell")}, but the header has ${width}. ${fix}`
    return unreadable(cells.join(dialect.delimiter), line, problem)
  }
}
