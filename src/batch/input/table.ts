import { describeValue } from "../../shared/describe.js"
import { counted } from "../../shared/text.js"
import { type Cells, dropLines, isBlankRecord, parseBlock } from "./cells.js"
import { rowMaker } from "./columns.js"
import type { Layout } from "./layout.js"
import {
  type Context,
  countLineEnds,
  Fault,
  isBlank,
  type Reader,
  recordLimit,
  tooLong,
  wholeLinesLength
} from "./reader.js"

export const recordTooLong = (line: number): Fault => tooLong(line, "Is a quote left open?")

export const quoteLeftOpen = (line: number): Fault =>
  new Fault(
    line,
    'a quote opens here and never closes. Close it, or write a quote that is text twice ("") inside quotes.'
  )

const lengthOf = ({ cells }: Cells): number => cells.reduce((sum, cell) => sum + cell.length + 1, -1)

/** One item for each record under the header. The first text written must reach past the header. */
export const tableReader = (layout: Layout, context: Context): Reader => {
  const { header, above, dialect } = layout
  const toRow = rowMaker(layout, context)
  if (above[0]) {
    const title = describeValue(
      above[0].cells.find((cell) => !isBlank(cell)),
      60
    )
    context.notice(header.line, `this is the header. Skipped ${counted(above.length, "row")} above it, from ${title}.`)
  }
  let line = header.line + 1 + countLineEnds(header.cells.join(" "))
  let pending: string | undefined
  let isQuoteOpen = false
  let last: Cells | undefined

  const take = (whole: string): string => {
    const { records, nextLine, rest, fault } = parseBlock(whole, line, dialect)
    for (const record of records) {
      if (whole.length > recordLimit && lengthOf(record) > recordLimit) throw recordTooLong(record.line)
      if (!isBlankRecord(record)) context.emit(toRow((last = record)))
    }
    if (fault) throw fault
    line = nextLine
    isQuoteOpen = rest !== ""
    return rest
  }

  return {
    write: (text) => {
      const unparsed = pending === undefined ? dropLines(text, line - 1) : pending + text
      const length = wholeLinesLength(unparsed)
      // Inside an open quote, only a quote that is not doubled can end the record.
      const mayEnd = !isQuoteOpen || unparsed.slice(wholeLinesLength(pending!)).replaceAll('""', "").includes('"')
      pending = length > 0 && mayEnd ? take(unparsed.slice(0, length)) + unparsed.slice(length) : unparsed
      if (pending.length > recordLimit + 1) throw recordTooLong(line)
    },
    end: () => {
      if (pending && take(pending) !== "") throw quoteLeftOpen(line)
      if (last && /^\s*(?:grand )?(?:totals?|sum):?\s*$/i.test(last.cells.find((cell) => !isBlank(cell))!)) {
        context.notice(last.line, "the last row looks like a total, and is read as an item like the others.")
      }
    }
  }
}
