import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import {
  classifierOf,
  defaultCeiling,
  type ErrorClass,
  History,
  makeParts,
  noBounds,
  Permit,
  retryDelay,
  runAdaptive,
  statusOf
} from "../../core/kernel.js"
import { ServiceDown } from "../../core/Limiter.js"
import { describeError } from "../../shared/describe.js"
import { BatchError, type JournalError } from "../errors.js"
import type { ErrorData } from "../job/errorData.js"
import { combine, isRetryable } from "../job/retries.js"
import { classOfCommand } from "../job/serviceTrouble.js"
import { type ItemResult, type Limits, notBegun } from "../job/work.js"
import type { Limit } from "../journal/activity.js"
import type { ActivityTracker } from "./activity.js"
import { blameItem, makeBadItems } from "./badItems.js"
import { makeGiveUp } from "./giveUp.js"
import type { Call, Run } from "./model.js"
import { worstLimit } from "./serviceStatus.js"
import type { Settings } from "./settings.js"

/** What an adaptive run uses where neither the caller nor the job says. */
export const adaptiveDefaults = { concurrency: defaultCeiling, retries: 3 }

/** The controller of one run. */
export interface Adaptive {
  /** Makes the attempts of an item or a group. Call it uninterruptibly: it makes its own waits interruptible. */
  readonly run: (
    call: Call,
    limits: Limits,
    attempt: (number: number) => Effect.Effect<ItemResult>
  ) => Effect.Effect<ItemResult>
  /** Whether an error is the item's own, so that a member of a group is not retried after it. */
  readonly isFinal: (error: ErrorData) => boolean
  /**
   * How many items may wait beyond the ceiling. They tell a run of bad items from an outage, and with
   * keys they keep the items of a dead service from filling every lane.
   */
  readonly spareLanes: number
  readonly limit: () => Limit
}

const classifyFailed = (cause: unknown): BatchError =>
  new BatchError({ reason: "job", message: `The job's adaptive.classify failed: ${describeError(cause)}`, cause })

const forTheService = { reason: "for the service" }

/** Holds the ceiling, the rate and what is learnt of each service in this process, so that they span every executor. */
export const makeAdaptive = (
  run: Run<BatchError | JournalError>,
  options: NonNullable<Settings["adaptive"]>,
  ceiling: number,
  itemAt: ActivityTracker["itemAt"]
): Effect.Effect<Adaptive, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { stop, settings } = run
    const parts = yield* makeParts({ ceiling, maxWaitMillis: options.maxWaitMillis })
    const { admission } = parts
    // An item that waited for a rate inside its slot would start in a pause, and look like load on the service.
    const rate = settings.weightRate ?? settings.rate
    admission.adjust({
      ...noBounds,
      concurrency: ceiling,
      ...(rate && { rateLimit: rate.limit, windowMillis: rate.perMillis })
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.map(stop.drained, () => admission.close())))
    const giveUp = yield* makeGiveUp(stop, options, () => admission.now())
    const badItems = makeBadItems(run, itemAt, admission, options.maxWaitMillis)

    const classOf = classifierOf((error: ErrorData) => options.classify?.(error) ?? classOfCommand(error))
    const classify = (error: ErrorData): Either.Either<ErrorClass, BatchError> =>
      Either.try({ try: () => (isRetryable(error) ? classOf(error) : "item"), catch: classifyFailed })

    const runCall: Adaptive["run"] = (call, limits, attempt) => {
      const { work, weight, service } = call
      const history = new History()
      const request = {
        permit: () => new Permit(admission.queueOf(service), settings.weightRate ? weight : 1, 1, 0),
        maxWaiting: Infinity,
        refused: () => Effect.succeed(notBegun)
      }
      let number = work.firstAttempt ?? 1
      // All its attempts so far, as one. It is kept here because an interruption would drop it on its way out.
      let result = notBegun
      let errorClass: ErrorClass
      const isRefusal = (): boolean => errorClass === "overload" || errorClass === "down"
      const once = Effect.flatMap(
        Effect.suspend(() => attempt(number++)),
        (next): Effect.Effect<ItemResult, ErrorData> => {
          result = result.status === "failed" ? combine(result, next) : next
          if (next.status === "succeeded") {
            giveUp.succeeded()
            badItems.succeeded()
          }
          if (next.status !== "failed") return Effect.succeed(result)
          const classified = classify(next.error)
          if (Either.isLeft(classified)) return Effect.as(stop.giveUp(classified.left), result)
          errorClass = classified.right
          if (errorClass !== "item") limits.onRetry?.(work, next.error)
          limits.onWait?.(work, forTheService)
          const heard = giveUp.failed(next.error, errorClass)
          return Effect.zipRight(
            isRefusal() ? Effect.zipRight(heard, badItems.refused(call, history)) : heard,
            Effect.fail(next.error)
          )
        }
      )
      // A wrong key gets quick answers, which must not be taken as room for more calls.
      const classForController = (error: ErrorData): ErrorClass =>
        errorClass === "item" && statusOf(error) === 401 ? "passing" : errorClass
      const untilAnswered = runAdaptive(parts, request, Effect.uninterruptible(once), classForController, history)

      const tryWith = (retriesSpent: number): Effect.Effect<ItemResult> => {
        limits.onWait?.(work, forTheService)
        return Effect.catchAll(Effect.interruptible(untilAnswered), (error) => {
          if (error instanceof ServiceDown) return Effect.as(giveUp.serviceDown(error), notBegun)
          if (errorClass === "item" || retriesSpent === limits.retries) {
            const isBad = isRefusal() && history.isAtFault
            return Effect.succeed(
              isBad && result.status === "failed" ? { ...result, error: blameItem(result.error) } : result
            )
          }
          return Effect.gen(function* () {
            const millis = yield* retryDelay(error, retriesSpent + 1)
            limits.onWait?.(work, { reason: "to retry", millis })
            yield* stop.unlessStopped(Effect.sleep(millis))
            return yield* tryWith(retriesSpent + 1)
          })
        })
      }
      return Effect.catchAllCause(
        Effect.suspend(() => tryWith(0)),
        (cause) => (result.status === "succeeded" ? Effect.succeed(result) : Effect.failCause(cause))
      )
    }

    return {
      run: runCall,
      isFinal: (error) => Either.getOrElse(classify(error), () => "item") === "item",
      spareLanes: options.key === undefined ? 500 : 10_000,
      limit: () => worstLimit(admission, ceiling)
    }
  })
