import type { Batch } from "../../batch/index.js"
import { counted } from "../../core/internal/text.js"
import { formatCount } from "../../internal/format.js"
import { paint } from "../terminal.js"

const mostCauses = 10

/** Failures by cause, each with its first items, as lines for `stream`. */
export const causeLines = (stream: NodeJS.WriteStream, causes: ReadonlyArray<Batch.FailureCause>): Array<string> => [
  ...causes.slice(0, mostCauses).flatMap(({ message, count, examples }) => [
    `  ${paint(stream, "red", `${formatCount(count)} ×`)} ${message}`,
    ...examples.map((example) => {
      const place = example.line === undefined ? `item ${example.index}` : `line ${example.line}`
      return `      ${paint(stream, "dim", `${place}:`)} ${example.item}${example.message === message ? "" : ` → ${example.message}`}`
    }),
    ...(count > examples.length ? [`      and ${formatCount(count - examples.length)} more`] : [])
  ]),
  ...(causes.length > mostCauses ? [`  and ${counted(causes.length - mostCauses, "more cause")}`] : [])
]
