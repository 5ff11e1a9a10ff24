import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Policy from "../../core/Policy.js"
import { causeToErrorData, type ErrorData } from "./errorData.js"
import type { Attempt, ItemResult, Limits, RunItem } from "./work.js"

type Retry = (attempt: Effect.Effect<string, ErrorData>) => Effect.Effect<string, unknown>

const mostEarlier = 20

const isRetryable = (error: ErrorData): boolean => error.retryable !== false && error.defect !== true

// Making a policy captures a stack, which costs more than a quick item.
let lastPolicy: { readonly retries: number; readonly apply: Retry } | undefined

const retryOf = ({ retries }: Limits): Retry => {
  if (lastPolicy?.retries !== retries) {
    lastPolicy = { retries, apply: Policy.retry<ErrorData>({ retries, while: isRetryable }) }
  }
  return lastPolicy.apply
}

const withEarlier = (errors: ReadonlyArray<ErrorData>): ErrorData => {
  const earlier = errors
    .slice(0, -1)
    .slice(-mostEarlier)
    .map(({ stack: _, ...error }) => error as ErrorData)
  return earlier.length === 0 ? errors[0]! : { ...errors.at(-1)!, earlier }
}

/** Adds the throttle and the retries to an attempt, wherever that runs. `millis` leaves out the waits between tries. */
export const withRetries =
  (attempt: Attempt): RunItem =>
  (item, limits) =>
    Effect.suspend(() => {
      const errors: Array<ErrorData> = []
      let attempts = 0
      let millis = 0
      let startedAt = 0
      const timed = Effect.suspend(() => {
        startedAt = performance.now()
        return Effect.tapError(attempt(item, ++attempts, limits.timeoutMillis), (error) => {
          errors.push(error)
          millis += performance.now() - startedAt
          return Effect.void
        })
      })
      const { throttle } = limits
      const once = throttle === undefined ? timed : Effect.suspend(() => Effect.zipRight(throttle(attempts + 1), timed))
      return Effect.matchCause(limits.retries === 0 ? once : retryOf(limits)(once), {
        onSuccess: (json): ItemResult => ({
          status: "succeeded",
          attempts,
          millis: millis + performance.now() - startedAt,
          json
        }),
        onFailure: (cause): ItemResult => {
          if (Cause.isInterruptedOnly(cause)) return { status: "interrupted", attempts, millis }
          if (Cause.isDie(cause)) errors.push(causeToErrorData(cause)!)
          const error = withEarlier(errors)
          return { status: "failed", attempts: error._tag === "InvalidItem" ? 0 : attempts, millis, error }
        }
      })
    })
