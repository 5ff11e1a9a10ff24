import * as Effect from "effect/Effect"
import { describeValue } from "../../shared/describe.js"
import type { Origin } from "../../shared/origin.js"
import { printable } from "../../shared/text.js"

/** Each mistake is logged once for each line that makes it, however often that line runs. */
const logged = new Set<string>()

const mistakeIn = (options: unknown, known: ReadonlyArray<string>): string | undefined => {
  if (typeof options !== "object") {
    const hint =
      typeof options === "number" && known.includes("concurrency") ? `, like { concurrency: ${options} }` : ""
    return `Ignoring ${describeValue(options)}: options must be an object${hint}`
  }
  const unknown = Object.keys(options ?? {}).filter((name) => !known.includes(name))
  if (unknown.length === 0) return undefined
  const names = unknown.map((name) => `\`${printable(name, 40)}\``).join(", ")
  return `Ignoring the unknown ${unknown.length === 1 ? "option" : "options"} ${names}: use ${known.join(", ")}`
}

/** Logs a warning if `options` is no object, or has a name outside `known`. The work goes on without those. */
export const warnOfUnknownOptions = (
  options: unknown,
  known: ReadonlyArray<string>,
  origin: Origin
): Effect.Effect<void> => {
  const mistake = mistakeIn(options, known)
  if (mistake === undefined) return Effect.void
  const warning = origin.text === undefined ? mistake : `${mistake} (at ${printable(origin.text)})`
  return Effect.suspend(() => {
    if (logged.has(warning)) return Effect.void
    logged.add(warning)
    return Effect.logWarning(warning)
  })
}
