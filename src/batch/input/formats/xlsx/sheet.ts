import type { Context } from "../../context.js"
import { Fault, type Reader, recordLimit, tooLong } from "../../reader.js"
import type { Cells } from "../../table/cells.js"
import { formatted } from "./numberFormats.js"
import type { Lookups } from "./workbook.js"
import { type Attributes, TextGatherer, xmlReader } from "./xml.js"

const mostColumns = 16_384

type CellType = NonNullable<Cells["types"]>[number]

/** From 0, for a reference like `AB12`. */
const columnOf = (reference: string): number => {
  let column = 0
  for (let at = 0; reference.charCodeAt(at) >= 65; at++) column = column * 26 + (reference.charCodeAt(at) & 31)
  return column - 1
}

/** A cell as text, and what it is if it is not text. */
const cellOf = (
  stored: string,
  { t: type = "n", s: style = "0" }: Attributes,
  lookups: Lookups
): [string, CellType?] => {
  if (stored === "") return [""]
  if (type === "s") {
    const text = lookups.strings[Number(stored)]
    if (text === undefined) throw new Error("a shared string is missing")
    return [text]
  }
  if (type === "b") return [String(stored === "1" || stored === "true"), "boolean"]
  if (type === "d") return [stored.replace(/T00:00:00(?:\.0+)?Z?$/, "")]
  const value = Number(stored)
  if (type !== "n" || !Number.isFinite(value)) return [stored]
  // Only some writers store more digits than a number holds, and they mean an id.
  if (!Number.isSafeInteger(value) && /^-?\d+$/.test(stored)) return [stored]
  const text = formatted(value, lookups.formats[Number(style)] ?? "number", lookups.isFrom1904)
  return text === undefined ? [String(value), "number"] : [text]
}

/** Calls `each` with every row of a sheet's XML that holds something. */
export const sheetReader = (lookups: Lookups, context: Context, each: (record: Cells) => void): Reader => {
  const text = new TextGatherer()
  let row = { cells: [] as Array<string>, types: [] as Array<CellType>, line: 0 }
  let isHidden = false
  let length = 0
  let column = -1
  let cell: Attributes = {}
  let isFormula = false

  const endCell = (): void => {
    const stored = text.take()
    // A formula that gives empty text has the type "str".
    const [shown, type] =
      isFormula && stored === "" && cell.t !== "str" ? ["", "formula" as const] : cellOf(stored, cell, lookups)
    if (shown === "" && type === undefined) return
    if (!(column >= 0 && column < mostColumns))
      throw new Fault(row.line, "a cell lies outside the sheet. The file is damaged.")
    if ((length += shown.length) > recordLimit) throw tooLong(row.line, "Keep large data in files.")
    while (row.cells.length < column) row.cells.push("")
    row.cells[column] = shown
    row.types[column] = type
  }

  return xmlReader({
    open: (name, attributes) => {
      text.open(name)
      if (name === "c") {
        cell = attributes()
        column = cell.r === undefined ? column + 1 : columnOf(cell.r)
        isFormula = false
      } else if (name === "f") isFormula = true
      else if (name === "row") {
        const { r, hidden } = attributes()
        row = { cells: [], types: [], line: Number(r ?? row.line + 1) }
        isHidden = hidden === "1" || hidden === "true"
        column = -1
        length = 0
      }
    },
    text: (part) => text.add(part),
    close: (name) => {
      text.close(name)
      if (name === "c") endCell()
      if (name !== "row" || row.cells.length === 0) return
      if (isHidden) context.notice(row.line, "this row is hidden or filtered out. Such rows are read like the others.")
      each(row)
    }
  })
}
