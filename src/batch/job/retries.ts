import * as Effect from "effect/Effect"
import { retryDelay } from "../../core/kernel.js"
import { printable } from "../../shared/text.js"
import { causeToErrorData, type ErrorData, headline } from "./errorData.js"
import {
  type Attempt,
  type ItemResult,
  type Limits,
  remember,
  type Reporter,
  resultOf,
  type RunItem,
  type SavedStep,
  type WorkItem
} from "./work.js"

type Failed = ItemResult & { readonly status: "failed" }

const mostEarlier = 20

export const isRetryable = (error: ErrorData): boolean => error.retryable !== false && error.defect !== true

/** `error` with the errors of the tries before it, oldest first. */
export const withEarlier = (error: ErrorData, previous: ErrorData): ErrorData => {
  const { stack: _, earlier = [], ...last } = previous
  return { ...error, earlier: [...earlier, last as ErrorData, ...(error.earlier ?? [])].slice(-mostEarlier) }
}

/** The result of an item whose attempt `next` followed a failure. */
export const combine = (previous: Failed, next: ItemResult): ItemResult => ({
  ...next,
  attempts: previous.attempts + next.attempts,
  millis: previous.millis + next.millis,
  ...(next.status === "failed" && { error: withEarlier(next.error, previous.error) })
})

/** An item that is cut short keeps no error, so this is the only trace of it. */
const logUnfinished = ({ index, line }: WorkItem, { error }: Failed): Effect.Effect<void> =>
  Effect.logWarning(
    `${line === undefined ? `item ${index}` : `line ${line}`} was stopped before a retry could mend ${printable(headline(error), 300)}`
  )

/** Calls `once` until it succeeds or the retries are spent. The waits can be interrupted even if `once` cannot. */
export const retrying = <E>(
  item: WorkItem,
  limits: Limits,
  once: (attempt: number) => Effect.Effect<ItemResult, E>
): Effect.Effect<ItemResult, E> => {
  const first = item.firstAttempt ?? 1
  if (limits.retries === 0) return once(first)
  const retry = (failure: Failed): Effect.Effect<ItemResult, E> => {
    let last = failure
    return Effect.gen(function* () {
      for (let tries = 1; tries <= limits.retries && isRetryable(last.error); tries++) {
        const millis = yield* retryDelay(last.error, tries)
        limits.onRetry?.(item, last.error)
        limits.onWait?.(item, { reason: "to retry", millis })
        yield* Effect.interruptible(Effect.sleep(millis))
        limits.onWait?.(item)
        const result = combine(last, yield* once(first + tries))
        if (result.status === "interrupted") yield* logUnfinished(item, last)
        if (result.status !== "failed") return result
        last = result
      }
      return last
    }).pipe(Effect.onInterrupt(() => logUnfinished(item, last)))
  }
  return Effect.flatMap(once(first), (result) => (result.status === "failed" ? retry(result) : Effect.succeed(result)))
}

/**
 * The attempts at one item. It is a class because V8 may decide to allocate an object literal as long-lived, which here
 * would keep every quick item's garbage until a full collection.
 */
class Attempts implements Reporter {
  counts: Map<string, number> | undefined

  constructor(
    private readonly attempt: Attempt,
    private readonly item: WorkItem,
    private readonly limits: Limits
  ) {}

  saveStep(step: SavedStep): Effect.Effect<void> {
    return Effect.map(this.limits.saveStep?.(this.item, step) ?? Effect.void, () => remember(this.item, step))
  }

  count(name: string, amount: number): void {
    if (this.limits.count !== undefined) return this.limits.count(name, amount)
    this.counts ??= new Map()
    this.counts.set(name, (this.counts.get(name) ?? 0) + amount)
  }

  once(number: number): Effect.Effect<ItemResult> {
    const { item, limits } = this
    if (limits.throttle === undefined) return this.attempt(item, number, limits.timeoutMillis, this)
    limits.onWait?.(item, { reason: "for the rate" })
    return Effect.matchCauseEffect(Effect.interruptible(limits.throttle(number)), {
      onSuccess: () => {
        limits.onWait?.(item)
        return this.attempt(item, number, limits.timeoutMillis, this)
      },
      onFailure: (cause) => Effect.succeed({ ...resultOf(causeToErrorData(cause), 0), attempts: 0 })
    })
  }
}

/** Adds the throttle and the retries to an attempt, wherever that runs. `millis` leaves out the waits between tries. */
export const withRetries =
  (attempt: Attempt): RunItem =>
  (item, limits) => {
    const attempts = new Attempts(attempt, item, limits)
    const result = retrying(item, limits, (number) => attempts.once(number))
    if (limits.count !== undefined) return result
    return Effect.map(result, (ended) =>
      attempts.counts === undefined ? ended : { ...ended, counts: Object.fromEntries(attempts.counts) }
    )
  }
