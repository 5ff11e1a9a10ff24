import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { formatMillis } from "../../../../shared/format.js"
import type { BatchError } from "../../../errors.js"
import { queueError } from "../address.js"
import { type Link, listen, reasonOf, unusable } from "../connection.js"
import type { Names, Order } from "../protocol.js"
import type { Store } from "./store.js"
import { batchCount, type Window } from "./window.js"

/** The one fiber through which a run talks to Redis. */
export interface Pump {
  /** Keeps the window and Redis in step. It fails once Redis has been unusable for too long. */
  readonly run: Effect.Effect<never, BatchError>
  /** Says that the window has work. */
  readonly wake: () => void
  /** Ends the feeding: what waits is withdrawn, and the workers are told to give up what they hold. */
  readonly stop: (order: Order["order"]) => void
  /** Whether `stop` was called. */
  readonly isStopped: () => boolean
}

// Workers' messages are only hints, and may be lost. This often, every entry's state is read whatever they said.
const reviewMillis = 1000
const retryMillis = 250
// With this many items in Redis no worker goes hungry in a moment, and a moment's wait makes for larger batches.
const crowd = 512
const lingerMillis = 5

const makeAudienceWatch = (store: Store, { address }: Link, names: Names): Effect.Effect<void, Error> => {
  let last = "workers"
  return Effect.flatMap(store.audience, (audience) => {
    if (audience === last) return Effect.void
    last = audience
    if (audience === "workers") return Effect.logInfo("A worker is listening.")
    const others = audience === "otherVersion" ? " (some are, for another version of it or of Taskwright's format)" : ""
    return Effect.logWarning(
      `No worker is listening for ${names.shown} at ${address.shown}${others}. Waiting for one: start it with \`taskwright worker <job> --queue <url>\`.`
    )
  })
}

export const makePump = (
  link: Link,
  names: Names,
  store: Store,
  window: Window,
  reconnectMillis: number
): Effect.Effect<Pump, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { address, commands } = link
    const awake = yield* Effect.makeLatch(true)
    const wake = (): void => awake.unsafeOpen()
    const watchAudience = makeAudienceWatch(store, link, names)
    let order: Order["order"] | undefined
    let mustReset = true
    let mustReview = false
    let failingSince: number | undefined
    /** When it last failed, until it has said that Redis is back. */
    let failedAt: number | undefined
    let connectionError: unknown

    yield* listen(commands, "error", (error: unknown) => (connectionError = error))
    yield* listen(commands, "close", () => {
      mustReset = true
      wake()
    })
    const requestReview = (): void => {
      mustReview = true
      wake()
    }
    yield* Effect.forkScoped(
      Effect.interruptible(Effect.forever(Effect.delay(Effect.sync(requestReview), reviewMillis)))
    )

    // What waits may be an earlier run's, with its limits, or come from an old snapshot. It is added anew if wanted.
    const reset = Effect.gen(function* () {
      mustReset = false
      yield* store.prepare
      yield* store.withdraw
      mustReview = true
    })

    const review = Effect.gen(function* () {
      mustReview = false
      if (order !== undefined) {
        // Repeated, since an entry may be on its way to a worker, or return from a dead one.
        const ids = yield* store.withdraw
        if (ids.length > 0) yield* store.tell({ order, ids })
      } else if (window.size > 0) yield* watchAudience
      window.suspect()
    })

    const turn = Effect.gen(function* () {
      if (mustReset) yield* reset
      if (mustReview) yield* review
      yield* window.step
    })

    const onFailure = (error: Error): Effect.Effect<void, BatchError> =>
      Effect.gen(function* () {
        const reason = reasonOf(commands.status === "ready" ? error : (connectionError ?? error))
        if (/NOPERM|WRONGTYPE|can't (access|run)/.test(reason)) return yield* unusable(address, error)
        const now = yield* Clock.currentTimeMillis
        const isNews = failedAt === undefined
        failedAt = now
        failingSince ??= now
        if (isNews) {
          yield* Effect.logWarning(
            `Cannot use Redis at ${address.shown}: ${reason}. Trying again for ${formatMillis(reconnectMillis)}.`
          )
        }
        if (now - failingSince >= reconnectMillis) {
          return yield* queueError(
            `gave up on Redis at ${address.shown} after ${formatMillis(reconnectMillis)}: ${reason}. Run again once it is back.`
          )
        }
        mustReset = true
        yield* Effect.sleep(retryMillis)
      })

    // A full Redis fails and recovers by turns, so it is not called back until it has lasted.
    const onRecovery = (lastFailure: number): Effect.Effect<void> =>
      Effect.flatMap(Clock.currentTimeMillis, (now) => {
        failingSince = connectionError = undefined
        if (now - lastFailure < reviewMillis) return Effect.void
        failedAt = undefined
        return Effect.logInfo("Redis is back.")
      })

    const run = Effect.gen(function* () {
      while (true) {
        if (!mustReset && !mustReview && window.backlog === 0) {
          awake.unsafeClose()
          yield* awake.await
        }
        if (window.size > crowd && window.backlog < batchCount) yield* Effect.sleep(lingerMillis)
        const outcome = yield* Effect.either(turn)
        if (Either.isLeft(outcome)) yield* onFailure(outcome.left)
        else if (failedAt !== undefined) yield* onRecovery(failedAt)
      }
    })

    return {
      run: run as Effect.Effect<never, BatchError>,
      wake,
      stop: (next) => {
        if (order !== "cancel") order = next
        window.stop()
        requestReview()
      },
      isStopped: () => order !== undefined
    }
  })
