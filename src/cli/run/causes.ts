import type { Batch } from "../../batch/index.js"
import { counted } from "../../shared/text.js"
import { formatCount } from "../../shared/format.js"
import { paint } from "../terminal.js"

const mostCauses = 10

type Listed = Omit<Batch.Example, "message"> & { readonly message?: string }

/** A heading with a count, and the first items that it covers, as lines for `stream`. */
export const groupLines = (
  stream: NodeJS.WriteStream,
  heading: string,
  count: number,
  items: ReadonlyArray<Listed>
): Array<string> => [
  `  ${paint(stream, "red", `${formatCount(count)} ×`)} ${heading}`,
  ...items.map(({ line, index, item, message = heading }) => {
    const place = paint(stream, "dim", line === undefined ? `item ${index}:` : `line ${line}:`)
    return `      ${place} ${item}${message === heading ? "" : ` → ${message}`}`
  }),
  ...(count > items.length ? [`      and ${formatCount(count - items.length)} more`] : [])
]

/** Failures by cause. */
export const causeLines = (stream: NodeJS.WriteStream, causes: ReadonlyArray<Batch.FailureCause>): Array<string> => [
  ...causes
    .slice(0, mostCauses)
    .flatMap(({ message, count, examples, thrownAt }) => [
      ...groupLines(stream, message, count, examples),
      ...(thrownAt === undefined ? [] : [paint(stream, "dim", `      thrown at ${thrownAt}`)])
    ]),
  ...(causes.length > mostCauses ? [`  and ${counted(causes.length - mostCauses, "more cause")}`] : [])
]
