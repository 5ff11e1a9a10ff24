import * as Cause from "effect/Cause"
import { hasProperty } from "effect/Predicate"
import { describeValue } from "../../shared/describe.js"
import { errorOf, isAggregate, leavesOf } from "../../core/kernel.js"
import { toMillis } from "../../shared/options.js"
import { userFrames } from "../../shared/origin.js"
import { maskPasswords } from "../../shared/text.js"

/** An error as plain JSON data, which is how it crosses threads and machines and how the journal keeps it. */
export interface ErrorBase {
  /** The error's class or tag. */
  readonly name: string
  readonly message: string
  /** True for a bug in an Effect job: a throw or `Effect.die`. It is never retried. */
  readonly defect?: true
  /** Where it was thrown: the frames outside Node, Effect and Taskwright. Kept for defects and errors with no tag. */
  readonly stack?: string
  readonly cause?: ErrorData
  /** The members of an aggregate, or what else was raised with this error. */
  readonly errors?: ReadonlyArray<ErrorData>
  /** The errors of the attempts before the last, oldest first. */
  readonly earlier?: ReadonlyArray<ErrorData>
}

/** An error with its own fields, such as `_tag` or `code`. */
export type ErrorData = ErrorBase & Readonly<Record<string, unknown>>

const deepest = 4
const longestText = 16_384
const mostMembers = 100
const mostFrames = 10

const clip = (text: string): string =>
  maskPasswords(text.length > longestText ? `${text.slice(0, longestText)}…` : text)

/** A field as JSON data if it is small, and as a description if not: errors often hold whole sockets. */
const fieldData = (value: unknown): unknown => {
  if (typeof value === "string") return clip(value)
  if (typeof value === "bigint") return String(value)
  if (typeof value !== "object" || value === null) return value
  if (value instanceof Error) return convert(value, 0)
  try {
    const json = JSON.stringify(value, (_, part: unknown) =>
      typeof part === "string" || typeof part === "bigint" ? fieldData(part) : part
    )
    if (json.length <= longestText) return JSON.parse(json)
  } catch {
    // Described below.
  }
  return describeValue(value, 200)
}

const membersOf = (error: object): ReadonlyArray<unknown> | undefined => {
  if (isAggregate(error)) return [...error.defects, ...error.failures].map((failure) => failure.error)
  return hasProperty(error, "errors") && Array.isArray(error.errors) && error instanceof Error
    ? error.errors
    : undefined
}

const convert = (error: unknown, depth: number, withStack: boolean = false): ErrorData => {
  if (typeof error !== "object" || error === null) {
    return { name: "Error", message: typeof error === "string" ? clip(error) : describeValue(error) }
  }
  if (Cause.isUnknownException(error) && error.error !== undefined) return convert(error.error, depth, withStack)
  const { _tag, name, message, cause, ...own } = error as Record<string, unknown>
  const fields = isAggregate(error) ? [] : Object.entries(own)
  const data: Record<string, unknown> = typeof _tag === "string" ? { _tag } : {}
  data.name = String(name === undefined || name === "Error" ? (_tag ?? "Error") : name)
  data.message = ""
  for (const [field, value] of fields.slice(0, mostMembers)) {
    if (field === "stack" || value === undefined || typeof value === "function" || typeof value === "symbol") continue
    data[field] = field === "retryAfter" ? toMillis(value) : fieldData(value)
  }
  const members = membersOf(error)
  if (members !== undefined && depth > 0)
    data.errors = members.slice(0, mostMembers).map((one) => convert(one, depth - 1))
  if (typeof message === "string" && message !== "" && !isAggregate(error)) data.message = clip(message)
  else if (members !== undefined)
    data.message = clip([...new Set((data.errors as Array<ErrorData> | undefined)?.map(headline))].join("; "))
  else if (fields.length > 0) data.message = describeValue(own, 300)
  if (cause !== undefined && depth > 0) data.cause = convert(cause, depth - 1)
  if ((withStack || (_tag === undefined && depth === deepest)) && hasProperty(error, "stack")) {
    const frames = userFrames(error.stack).slice(0, mostFrames)
    if (frames.length > 0) data.stack = frames.map((frame) => `at ${frame}`).join("\n")
  }
  return data as ErrorData
}

/** The kind and message of an error, with its causes where they say more. */
export const headline = (error: ErrorData): string => {
  const kind = typeof error._tag === "string" ? error._tag : error.name
  const text = error.message === "" ? kind : `${kind}: ${error.message}`
  return error.cause === undefined || text.includes(error.cause.message)
    ? text
    : `${text} (caused by ${headline(error.cause)})`
}

/** Any thrown or failed value as data, with long text cut and passwords in URLs masked. Never throws. */
export const toErrorData = (error: unknown, isDefect: boolean = false): ErrorData => {
  try {
    const data = convert(error, deepest, isDefect)
    if (!isDefect) return data
    // Without its tag, since a tag promises one of the job's expected errors.
    const { _tag, ...untagged } = data
    return { ...(untagged as ErrorData), defect: true }
  } catch {
    return { name: "Error", message: "[an error that cannot be read]" }
  }
}

/** A cause as one error, the others under its `errors`. Undefined if it holds only interruptions. */
export const causeToErrorData = (cause: Cause.Cause<unknown>): ErrorData | undefined => {
  const [first, ...others] = leavesOf(cause).map((leaf) => toErrorData(errorOf(leaf), leaf._tag === "Die"))
  if (first === undefined || others.length === 0) return first
  return { ...first, errors: [...(first.errors ?? []), ...others] }
}

/** The failures that the runner itself gives an item. None is retried. */
export const refusal = (
  tag: "InvalidItem" | "DuplicateKey" | "InvalidResult",
  message: string,
  fields?: Readonly<Record<string, unknown>>
): ErrorData => ({ _tag: tag, name: tag, message: clip(message), ...fields, retryable: false })
