import * as Cause from "effect/Cause"
import { isObject } from "effect/Predicate"
import * as Runtime from "effect/Runtime"
import { parseRetryAfter, waitAskedBy } from "../../../../shared/retryAfter.js"

// Errors are read by their shape, so that no HTTP client is imported and an error kept as JSON reads the same.

/**
 * What an error means: the service has too much to do (`"overload"`) or cannot be reached (`"down"`), another try may
 * help (`"passing"`), or the fault is the item's own (`"item"`).
 */
export type ErrorClass = "overload" | "down" | "passing" | "item"

export const errorClasses: ReadonlyArray<ErrorClass> = ["overload", "down", "passing", "item"]

const field = (value: unknown, name: string): unknown => (isObject(value) ? Reflect.get(value, name) : undefined)

const innerError = (error: unknown): unknown => {
  if (Runtime.isFiberFailure(error)) return Cause.squash(error[Runtime.FiberFailureCauseId])
  const members = field(error, "errors")
  return field(error, "cause") ?? (Array.isArray(members) ? members.at(-1) : undefined)
}

/** An error and its causes, each followed by its response if it has one. */
const partsOf = (error: unknown, depth: number = 8): Array<unknown> =>
  isObject(error) && depth > 0 ? [error, field(error, "response"), ...partsOf(innerError(error), depth - 1)] : []

/** The HTTP error status in an error or its causes. */
export const statusOf = (error: unknown): number | undefined =>
  partsOf(error)
    .flatMap((part) => [
      field(part, "status"),
      field(part, "statusCode"),
      field(field(part, "$metadata"), "httpStatusCode")
    ])
    .find((status): status is number => typeof status === "number" && status >= 400 && status <= 599)

const unreachable =
  /^(E(CONNREFUSED|CONNRESET|PIPE|NOTFOUND|AI_AGAIN|(HOST|NET)(UNREACH|DOWN))|UND_ERR_(SOCKET|CONNECT_TIMEOUT)|ERR_NETWORK)$/

const isConnectionError = (part: unknown): boolean => {
  const code = field(part, "code")
  return code === "ETIMEDOUT"
    ? field(part, "syscall") === "connect"
    : typeof code === "string" && unreachable.test(code)
}

/** The class of an error by the rules of HTTP. One that is not understood is passing. */
export const classifyError = (error: unknown): ErrorClass => {
  if (field(error, "retryable") === false) return "item"
  const status = statusOf(error)
  if (status === undefined) return partsOf(error).some(isConnectionError) ? "down" : "passing"
  if (status === 429 || status === 503 || status === 529) return "overload"
  if (status === 502 || status === 504) return "down"
  return status >= 500 || status === 408 ? "passing" : "item"
}

const headerOf = (part: unknown, name: string): string | undefined => {
  const headers = field(part, "headers")
  const get = field(headers, "get")
  const value: unknown = typeof get === "function" ? get.call(headers, name) : field(headers, name)
  return typeof value === "string" || typeof value === "number" ? String(value) : undefined
}

const askedBy = (part: unknown, now: number): number | undefined => {
  const millis = Number(headerOf(part, "retry-after-ms"))
  return millis > 0 ? millis : parseRetryAfter(headerOf(part, "retry-after") ?? "", now, headerOf(part, "date"))
}

/** The milliseconds that the service asked to be left alone for, in a header or a `retryAfter` field, or 0. */
export const pauseAskedBy = (error: unknown, now: number): number => {
  const parts = partsOf(error)
  const asked = [...parts.map((part) => askedBy(part, now)), ...parts.map((part) => waitAskedBy(part, now, 0))]
  return asked.find((millis) => millis !== undefined && millis > 0) ?? 0
}
