import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { expectedError, retryDelay } from "../backoff.js"
import { ServiceDown } from "../errors.js"
import type { LimiterParts } from "../nesting.js"
import type { Permit } from "../permit.js"
import { type Request, runLimited } from "../run.js"
import { type ErrorClass, pauseAskedBy, statusOf } from "./classify.js"
import { History } from "./blame.js"
import type { Reply } from "./service.js"

const longestBackoffMillis = 2000

const replyTo = <E>(error: E, errorClass: ErrorClass, now: number): Reply => {
  if (errorClass === "overload" || errorClass === "down") {
    return { kind: "refused", error, pauseMillis: pauseAskedBy(error, now) }
  }
  // A service that finds fault with an item is at work. An error with no status may never have reached it.
  return { kind: errorClass === "item" && statusOf(error) !== undefined ? "accepted" : "unknown" }
}

const serviceDown = ({ queue: { key, service } }: Permit, now: number): ServiceDown =>
  new ServiceDown({
    key,
    cause: service?.lastError,
    retryAfter: Math.max(0, (service?.controller.pausedUntil ?? 0) - now)
  })

/**
 * Runs `effect` under an adaptive limiter, and again each time the service refuses it. It fails with the effect's own
 * error if that is no refusal, or if the refusals are this call's fault. To try again after that, pass the same history.
 */
export const runAdaptive = <A, E, R, X>(
  limiter: LimiterParts,
  request: Request<A, X>,
  effect: Effect.Effect<A, E, R>,
  classify: (error: E) => ErrorClass,
  earlier?: History
): Effect.Effect<A, E | X | ServiceDown, R> => {
  const attempt = (history: History, refusals: number, arrival?: number): Effect.Effect<A, E | X | ServiceDown, R> => {
    let permit: Permit
    const reported = Effect.onExit(effect, (exit) =>
      Effect.map(Clock.currentTimeMillis, (now) => {
        if (Exit.isSuccess(exit)) permit.reply = { kind: "accepted" }
        const error = Exit.isSuccess(exit) ? Option.none() : expectedError(exit.cause)
        if (Option.isSome(error)) permit.reply = replyTo(error.value, classify(error.value), now)
      })
    )
    const again: Request<A, X | ServiceDown> = {
      permit: () => (permit = Object.assign(request.permit(), { history, arrival })),
      maxWaiting: refusals === 0 ? request.maxWaiting : Infinity,
      refused: (): Effect.Effect<A, X | ServiceDown> =>
        permit.isGivenUp ? Effect.fail(serviceDown(permit, limiter.admission.now())) : request.refused(permit)
    }
    return Effect.catchAllCause(runLimited(limiter, again, reported), (cause) => {
      const service = permit?.reply.kind === "refused" ? permit.queue.service : undefined
      if (service === undefined || service.maxWaitMillis === 0 || history.isAtFault) return Effect.failCause(cause)
      // The probes set the pace while the service is down.
      if (service.controller.isDown && !history.isSuspect) return attempt(history, refusals + 1, permit.arrival)
      // A call keeps its place at first, since its success shows that the service was the cause.
      const arrival = history.isSuspect || refusals >= 3 ? undefined : permit.arrival
      const pauseMillis =
        permit.reply.kind === "refused" ? Math.min(permit.reply.pauseMillis, service.maxWaitMillis) : 0
      const isPaused = service.controller.pausedUntil > limiter.admission.now()
      return Effect.flatMap(retryDelay(undefined, refusals + 1, undefined, longestBackoffMillis), (millis) =>
        Effect.delay(
          Effect.suspend(() => attempt(history, refusals + 1, arrival)),
          // A pause that was asked of a bad call holds no other, so the call waits it out here.
          isPaused ? millis : Math.max(millis, pauseMillis)
        )
      )
    })
  }
  return Effect.suspend(() => attempt(earlier ?? new History(), 0))
}
