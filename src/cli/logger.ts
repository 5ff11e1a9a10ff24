import * as Cause from "effect/Cause"
import type * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { describeError, describeValue } from "../shared/describe.js"
import { printable } from "../shared/text.js"

const longestValue = 2000

const describe = (part: unknown): string =>
  typeof part === "string" ? part : part instanceof Error ? describeError(part) : describeValue(part, longestValue)

const plain = Logger.make(({ logLevel, message, cause, annotations }) => {
  const parts = [
    ...(logLevel === LogLevel.Info ? [] : [`${logLevel._tag.toLowerCase()}:`]),
    ...[message].flat().map(describe),
    ...Array.from(annotations, ([name, value]) => `${name}=${describeValue(value)}`),
    ...(Cause.isEmpty(cause) ? [] : [Cause.pretty(cause)])
  ]
  // Later lines are indented, so that nothing inside a message can pass for a message of its own.
  const lines = parts.join(" ").split("\n")
  process.stderr.write(`${lines.map((line) => printable(line)).join("\n  ")}\n`)
})

/** Prints logs to stderr as plain lines. */
export const plainLogs: Layer.Layer<never> = Logger.replace(Logger.defaultLogger, plain)
