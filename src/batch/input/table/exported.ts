import type { Context } from "../context.js"
import type { Row } from "../model.js"
import { unreadable } from "../reader.js"
import { partOfResult, stillUnreadable, unguarded } from "../results.js"
import { isOpen, type Shape } from "../shape.js"
import { parseJson } from "../values/exactJson.js"
import type { Cells } from "./cells.js"
import { matchColumns, onlyColumn, toRow } from "./columns.js"

/** Export writes a value that is an object or an array as JSON. */
const shapeForValue = (cell: string, shape: Shape): Shape =>
  isOpen(shape) && /^[[{]/.test(cell) && !(parseJson(cell) instanceof SyntaxError) ? { fields: [] } : shape

/** Rows of `taskwright export --format csv`, whose item is in the column `item` or in columns like `item.url`. */
export const exportedRows = (
  names: ReadonlyArray<string>,
  headerLine: number,
  context: Context
): ((record: Cells) => Row | undefined) => {
  const { shape, options } = context
  const [whole, marker, status, value] = ["item", "item.$unreadable", "status", "value"].map((name) =>
    names.indexOf(name)
  )
  const headings = names.flatMap((name, position) =>
    name.startsWith("item.") && position !== marker ? [{ position, name: name.slice("item.".length) }] : []
  )
  const columns = headings.length > 0 && !options.values ? matchColumns(headings, headerLine, context) : undefined
  return ({ cells: guarded, line }) => {
    const cells = guarded.map(unguarded)
    const part = partOfResult(cells[status!], line, context)
    if (part === undefined) return undefined
    const position = part === "value" ? value! : whole!
    const text = cells[position] ?? ""
    const lost = cells[marker!] || (text.startsWith('{"$unreadable":') && Object.values(parseJson(text) as object)[0])
    if (lost || (position < 0 && !columns)) return unreadable(String(lost || ""), line, stillUnreadable)
    const cell = onlyColumn(position, part === "value" ? shapeForValue(text, shape) : shape)
    // No columns are reported for these rows, so they have no cells to keep either.
    const { cells: _, ...row } = toRow({ cells, line }, columns && text === "" ? columns : [cell], options)
    return row
  }
}
