import { printable } from "./text.js"

const toJson = (value: unknown): string | undefined =>
  JSON.stringify(value, (_, field: unknown) => (typeof field === "bigint" ? `${field}n` : field))

/** Any value on one short line. Never throws. */
export const describeValue = (value: unknown, limit: number = 80): string => {
  try {
    if (typeof value === "function") return `[function ${printable(value.name, limit)}]`
    const isData = typeof value === "string" || (typeof value === "object" && value !== null)
    return printable((isData && toJson(value)) || String(value), limit)
  } catch {
    return "[an object that cannot be printed]"
  }
}

const headline = (error: unknown, depth: number): string => {
  if (typeof error === "string") return error
  if (typeof error !== "object" || error === null) return String(error)
  const { _tag, name, message, cause, ...fields } = error as Record<string, unknown>
  const kind = typeof _tag === "string" ? _tag : error instanceof Error ? String(name) : undefined
  if (kind === undefined) return describeValue(error, 300)
  const hasFields = Object.keys(fields).length > 0
  const detail = typeof message === "string" && message !== "" ? message : hasFields ? describeValue(fields, 300) : ""
  const text = detail === "" ? kind : `${kind}: ${detail}`
  if (cause === undefined || depth === 0) return text
  const reason = headline(cause, depth - 1)
  const repeats = cause instanceof Error ? cause.message !== "" && text.includes(cause.message) : text.includes(reason)
  return repeats ? text : `${text} (caused by ${reason})`
}

/** An error's kind, message and causes on one line. Never throws. */
export const describeError = (error: unknown): string => {
  try {
    return printable(headline(error, 3), 500)
  } catch {
    return "[an error that cannot be printed]"
  }
}
