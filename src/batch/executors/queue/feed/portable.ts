import * as Either from "effect/Either"
import { whyNotJson } from "../../../job/json.js"

/** The first part of a value that would not come out of JSON as it went in. */
const strangerIn = (value: unknown): string | undefined => {
  if (typeof value === "number") return Number.isFinite(value) ? undefined : String(value)
  if (typeof value === "function" || typeof value === "symbol") return `a ${typeof value}`
  if (typeof value !== "object" || value === null) return undefined
  const isList = Array.isArray(value)
  if (isList && value.includes(undefined)) return "undefined in an array"
  if (!isList && ("toJSON" in value || Object.prototype.toString.call(value) !== "[object Object]")) {
    return `a value of class ${value.constructor?.name}`
  }
  for (const part of Object.values(value)) {
    const stranger = strangerIn(part)
    if (stranger !== undefined) return stranger
  }
  return undefined
}

/** An item as JSON text, or why it is not JSON data: a worker must get what a local `run` would, or nothing. */
export const portableJson = (input: unknown): Either.Either<string, string> => {
  const refuse = (why: string): Either.Either<never, string> =>
    Either.left(`only JSON data can go through a queue, and ${why}. Send it as text, and let the schema decode it.`)
  try {
    const json = JSON.stringify(input) ?? ""
    const stranger = strangerIn(input)
    return stranger === undefined ? Either.right(json) : refuse(`this item holds ${stranger}`)
  } catch (error) {
    return refuse(`this item is not (${whyNotJson(error)})`)
  }
}
