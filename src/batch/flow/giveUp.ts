import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type ErrorClass, statusOf } from "../../core/kernel.js"
import type { ServiceDown } from "../../core/Limiter.js"
import { formatMillis } from "../../shared/format.js"
import { BatchError } from "../errors.js"
import type { ErrorData } from "../job/errorData.js"
import { lastErrorText, nameOfService } from "./serviceStatus.js"
import type { Settings } from "./settings.js"
import type { Stop } from "./stop.js"

/** Hears how an adaptive run's attempts end, and gives the run up when going on is no use. */
interface GiveUp {
  readonly succeeded: () => void
  readonly failed: (error: ErrorData, errorClass: ErrorClass) => Effect.Effect<void>
  readonly serviceDown: (error: ServiceDown) => Effect.Effect<void>
}

/** This many 401s in a row mean that the credentials are wrong, and not the items. */
const mostUnauthorized = 20

/** With keys, a service that stays down fails the run only as the scope closes, so that the others get their items. */
export const makeGiveUp = (
  stop: Stop<never>,
  { maxWaitMillis, key, classify }: NonNullable<Settings["adaptive"]>,
  now: () => number
): Effect.Effect<GiveUp, never, Scope.Scope> => {
  let failingSince: number | undefined
  let unauthorized = 0
  let firstDown: ServiceDown | undefined

  const stopFor = (why: string, cause: unknown, fix: string): Effect.Effect<void> => {
    const message = `Stopped: ${why} (last error: ${lastErrorText(cause)}). ${fix} to go on with the items left.`
    return stop.giveUp(new BatchError({ reason: "executor", message, cause }))
  }
  const waitAgain = "Run it again later, or with a longer --max-wait,"
  const stopForService = ({ key, retryAfter, cause }: ServiceDown): Effect.Effect<void> => {
    const why =
      retryAfter > maxWaitMillis
        ? `asked for a pause of ${formatMillis(retryAfter)}, and the run waits at most`
        : "has accepted no call for"
    return stopFor(`${nameOfService(key)} ${why} ${formatMillis(maxWaitMillis)}`, cause, waitAgain)
  }

  const giveUp: GiveUp = {
    succeeded: () => {
      failingSince = undefined
      unauthorized = 0
    },
    failed: (error, errorClass) => {
      if (errorClass !== "item") {
        failingSince ??= now()
        if (now() - failingSince < maxWaitMillis) return Effect.void
        return stopFor(`no item has succeeded for ${formatMillis(maxWaitMillis)}`, error, waitAgain)
      }
      // A job that calls a 401 the item's own knows that each item has its own credentials.
      if (statusOf(error) !== 401 || classify?.(error) === "item") return Effect.sync(giveUp.succeeded)
      if (++unauthorized < mostUnauthorized) return Effect.void
      return stopFor(
        `${mostUnauthorized} calls in a row got HTTP 401`,
        error,
        "Check the credentials, and run it again"
      )
    },
    serviceDown: (error) => (key === undefined ? stopForService(error) : Effect.sync(() => void (firstDown ??= error)))
  }
  return Effect.as(
    Effect.addFinalizer(() => (firstDown === undefined || stop.isDraining ? Effect.void : stopForService(firstDown))),
    giveUp
  )
}
