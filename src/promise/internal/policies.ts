import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { durationMillis } from "../../shared/options.js"
import * as Policy from "../../core/Policy.js"
import type { Body } from "./call.js"
import { callNested, runNested } from "./nesting.js"
import type { CallOptions } from "./run.js"

/** What `retry` takes. Durations are milliseconds, or text like `"5 seconds"`. */
export interface RetryOptions
  extends CallOptions, Omit<Policy.RetryOptions<unknown>, "schedule" | "while" | "onRetry"> {
  /** Only errors that pass are retried. */
  readonly while?: ((error: unknown) => boolean | PromiseLike<boolean>) | undefined
  /** The time one attempt may take. */
  readonly timeout?: Duration.DurationInput | undefined
  /** Called before each wait, with the number of the attempt that failed and the wait in milliseconds. */
  readonly onRetry?: ((error: unknown, attempt: number, delayMillis: number) => unknown) | undefined
}

/**
 * Calls `body` until it succeeds, with exponential backoff and jitter; `attempt` counts from 1. On giving up it rejects
 * with an `AggregateFailure` of every attempt's error. An error's `retryAfter` sets the next wait, as in `Policy.retry`.
 *
 * @example
 * ```ts
 * import { retry } from "taskwright/promise"
 *
 * export const ping = () => retry((signal) => fetch("http://localhost:8080/health", { signal }), { timeout: 2000 })
 * ```
 */
export const retry = <A>(
  body: (signal: AbortSignal, attempt: number) => PromiseLike<A> | A,
  options: RetryOptions = {}
): Promise<A> => {
  const { onRetry } = options
  let attempts = 0
  const retrying = Policy.retry(
    callNested((signal) => body(signal, ++attempts), options),
    { ...options, onRetry: onRetry && ((...details) => Effect.promise(async () => onRetry(...details))) }
  )
  return runNested(
    options,
    Effect.suspend(() => {
      durationMillis("timeout", options.timeout ?? 0)
      return retrying
    })
  )
}

/**
 * Calls `body`, and after `duration` aborts its signal and rejects with a `TimeoutException`, without waiting for it.
 * If it fails later with anything but that abort, `onUnobserved` gets the error.
 *
 * @example
 * ```ts
 * import { timeout } from "taskwright/promise"
 *
 * export const ping = () => timeout((signal) => fetch("http://localhost:8080/health", { signal }), "2 seconds")
 * ```
 */
export const timeout = <A>(body: Body<A>, duration: Duration.DurationInput, options: CallOptions = {}): Promise<A> =>
  runNested(options, callNested(body, { signal: options.signal, timeout: duration }))
