import { stringify } from "csv-stringify/sync"
import { maskPasswords } from "../../shared/secrets.js"
import { escapeControls } from "../../shared/text.js"
import { formatCount } from "../../shared/format.js"
import type { Cell, Row } from "./row.js"

/** Turns the next rows into text for stdout. */
export type Format = (rows: ReadonlyArray<Row>) => string

export const json: Format = (rows) =>
  rows.map((row) => `${escapeControls(JSON.stringify(Object.fromEntries(row)))}\n`).join("")

const plainNumber = /^[+-]?\d+(\.\d+)?$/

/** The columns are those of the first row: a header cannot be taken back. */
export const csv = (notice: (message: string) => void): Format => {
  let columns: Array<string> | undefined
  const known = new Set<string>()
  const cast = {
    boolean: String,
    // An instrument's "-0.5" is a number to a spreadsheet too, and no formula.
    string: (text: string) => ({
      value: process.stdout.isTTY ? escapeControls(text) : text,
      escape_formulas: !plainNumber.test(text)
    })
  }
  return (rows) => {
    const records: Array<Array<Cell | undefined>> = []
    for (const row of rows) {
      const added = [...row.keys()].filter((name) => !known.has(name))
      for (const name of added) known.add(name)
      if (columns === undefined) records.push((columns = added))
      else if (added.length > 0)
        notice(`the CSV has no column for ${added.join(", ")}, which came later. Use --format json.`)
      records.push(columns.map((name) => row.get(name)))
    }
    // A spreadsheet that splits at semicolons or tabs would find a formula after one, so those are quoted too.
    return stringify(records, { cast, quoted_match: /[\r;\t]/ })
  }
}

const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"]

const inBytes = (bytes: number): string => {
  const power = Math.min(Math.max(0, Math.floor(Math.log2(Math.abs(bytes)) / 10)), units.length - 1)
  return `${power === 0 ? formatCount(bytes) : (bytes / 1024 ** power).toFixed(1)} ${units[power]}`
}

/** A device's text is data, so `pass=3` is not taken for a credential as it would be in a message. */
export const onScreen = (text: string): string => escapeControls(maskPasswords(text))

/** A cell for people: bytes in their units, and no digits that are only rounding error. */
export const display = (name: string, cell: Cell | undefined): string => {
  if (typeof cell !== "number") return onScreen(String(cell ?? "-"))
  if (name.endsWith("BytesPerSecond")) return `${inBytes(cell)}/s`
  if (name.endsWith("Bytes")) return inBytes(cell)
  return String(Number.isInteger(cell) ? cell : Number(cell.toPrecision(name === "lat" || name === "lon" ? 10 : 7)))
}

const narrowestColumn = 12

/** One line a reading. When fields are added or outgrow their columns, the header is printed again. */
export const plainTable = (): Format => {
  const widths = new Map<string, number>()
  const line = (cells: Array<string>): string => {
    const padded = [...widths.values()].map((width, column) =>
      cells[column]!.padEnd(column === widths.size - 1 ? 0 : width)
    )
    return `${padded.join("  ")}\n`
  }
  return (rows) => {
    let isStale = false
    for (const row of rows) {
      for (const [name, cell] of row) {
        const width = Math.max(narrowestColumn, onScreen(name).length, display(name, cell).length)
        if (width <= (widths.get(name) ?? 0)) continue
        isStale ||= name !== [...widths.keys()].at(-1)
        widths.set(name, width)
      }
    }
    const names = [...widths.keys()]
    const header = isStale ? line(names.map((name) => onScreen(name))) : ""
    return header + rows.map((row) => line(names.map((name) => display(name, row.get(name))))).join("")
  }
}
