import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { OpenFile } from "../../bytes/file.js"
import type { Context, Opened } from "../../context.js"
import type { InputError } from "../../model.js"
import { type Cells, isBlankRecord } from "../../table/cells.js"
import { findHeader, lookAhead, noHeaderAt } from "../../table/header.js"
import { type TableRows, tableRows } from "../../table/rows.js"
import { Archive } from "./archive.js"
import { sheetReader } from "./sheet.js"
import { findSheet } from "./workbook.js"

/** Holds a sheet's first records until they show its header. */
const sheetRows = (context: Context): TableRows => {
  const { headerRow } = context.options
  const first: Array<Cells> = []
  let rows: TableRows | undefined
  const begin = (): void => {
    const width = Math.max(...first.map(({ cells }) => cells.length))
    const padded = first.map((one) => ({
      ...one,
      cells: Array.from({ length: width }, (_, at) => one.cells[at] ?? "")
    }))
    const top = findHeader(padded, context.shape, context.options)
    rows = tableRows(top, undefined, context)
    top.below.forEach(rows.take)
  }
  return {
    take: (record) => {
      if (rows) return rows.take(record)
      if (record.line < (headerRow ?? 1) || (first.length === 0 && isBlankRecord(record))) return
      if (first.push(record) === lookAhead) begin()
    },
    end: () => {
      if (first.length === 0 && headerRow !== undefined) throw noHeaderAt(headerRow)
      if (first.length === 0) context.notice(undefined, "the sheet is empty.")
      else if (!rows) begin()
      rows?.end()
    }
  }
}

/** Counts the sheet's rows below the first, by their closing tags. That also checks it against its checksum. */
const countRows = async (archive: Archive, part: string, signal: AbortSignal): Promise<number> => {
  let count = 0
  let tail = ""
  for await (const piece of archive.bytes(part)) {
    signal.throwIfAborted()
    const text = tail + piece.toString("latin1")
    // A row of styled but empty cells has no value.
    const rows = text.split(/<\/(?:\w+:)?row>/)
    tail = rows.pop()!.slice(-65_536)
    count += rows.filter((row) => /[/:](?:v|is)>/.test(row)).length
  }
  return Math.max(0, count - 1)
}

/** One item for each row under the header of a workbook's sheet. */
export const openWorkbook = (file: OpenFile, context: Context): Effect.Effect<Opened, InputError> =>
  Effect.gen(function* () {
    const archive = yield* context.attempt(() => Archive.open(file))
    const { part, loadLookups } = yield* context.attempt(() => findSheet(archive, context))
    const estimate = context.attempt((signal) => countRows(archive, part, signal))
    // The sheet is gone through once before any row, since damage shows only in the checksum at its end.
    const rows = Effect.map(Effect.zipRight(estimate, context.attempt(loadLookups)), (lookups) => {
      const table = sheetRows(context)
      const reader = sheetReader(lookups, context, table.take)
      return context.parse(archive.text(part), reader.write, () => {
        reader.end()
        table.end()
      })
    })
    return { rows: Stream.unwrap(rows), estimate }
  })
