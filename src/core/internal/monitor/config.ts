import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as ParseResult from "effect/ParseResult"
import { printable } from "../../../shared/text.js"
import { InvalidConfig } from "./model.js"
import type { Driver } from "./reader.js"

const explain = (issue: ParseResult.ParseIssue): Effect.Effect<string> =>
  Effect.map(ParseResult.ArrayFormatter.formatIssue(issue), (problems) =>
    problems
      .filter(({ message }) => !message.startsWith("Expected undefined, ") || problems.length === 1)
      .map(({ path, message }) => (path.length === 0 ? message : `${path.map(String).join(".")}: ${message}`))
      .join("; ")
  )

/** The config as `open` wants it. None at all is also tried as `{}`, for a schema whose fields are all optional. */
export const decodeConfig = (
  driver: Pick<Driver<never, never>, "config">,
  name: string,
  input: unknown
): Effect.Effect<unknown, InvalidConfig> => {
  if (driver.config === undefined) return Effect.succeed(input)
  const decode = ParseResult.decodeUnknown(driver.config, { errors: "all", onExcessProperty: "error" })
  const decoded = input === undefined ? Effect.orElse(decode(input), () => decode({})) : decode(input)
  return Effect.catchAll(decoded, (issue) =>
    Effect.flatMap(
      explain(issue),
      (problems) => new InvalidConfig({ message: printable(`The config of ${name} is invalid: ${problems}`, 500) })
    )
  )
}

const isPlain = (value: unknown): value is Record<string, unknown> =>
  Array.isArray(value) ||
  (typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype)

/** Compares plain objects and arrays by content, and everything else by `Equal`. */
export const isSameConfig = (left: unknown, right: unknown): boolean =>
  Equal.equals(left, right) ||
  (isPlain(left) &&
    isPlain(right) &&
    Object.keys({ ...left, ...right }).every((key) => isSameConfig(left[key], right[key])))
