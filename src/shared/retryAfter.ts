import { hasProperty } from "effect/Predicate"
import { toMillis } from "./options.js"

/** An HTTP date is in GMT even in the one form that does not say so. */
const parseDate = (text: string): number =>
  /\d:\d\d:\d\d/.test(text) ? Date.parse(/\d\d:\d\d \d{4}$/.test(text) ? `${text} GMT` : text) : NaN

/**
 * The milliseconds that a Retry-After header asks for, as seconds or as a date. A date is measured from the reply's
 * own `date` header if it has one, since the two clocks may differ, and else from `now`.
 */
export const parseRetryAfter = (header: string, now: number, date: string = ""): number | undefined => {
  const text = header.trim()
  const millis = /^\d+(\.\d+)?$/.test(text) ? Number(text) * 1000 : parseDate(text) - (parseDate(date) || now)
  return Number.isNaN(millis) ? undefined : Math.max(millis, 0)
}

/**
 * The wait that an error's `retryAfter` field asks for, or else `usual`. A bare number is milliseconds, but many
 * clients mean seconds by it, so it never shortens the usual wait.
 */
export const waitAskedBy = (error: unknown, now: number, usual: number): number => {
  const asked = hasProperty(error, "retryAfter") ? error.retryAfter : undefined
  if (typeof asked === "number") return asked > usual ? asked : usual
  return toMillis(asked) ?? (typeof asked === "string" ? parseRetryAfter(asked, now) : undefined) ?? usual
}
