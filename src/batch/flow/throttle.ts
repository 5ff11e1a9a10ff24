import * as Effect from "effect/Effect"
import { boundsOf, noBounds } from "../../core/kernel.js"
import * as Limiter from "../../core/Limiter.js"
import type { Rate } from "../executors/executor.js"
import type { Limits } from "../job/work.js"

/** The rate as plain data. Throws if it is no rate. */
export const checkRate = (rate: Limiter.Rate): Rate => {
  const { rateLimit, windowMillis } = boundsOf({ rate }, noBounds, "")
  return { limit: rateLimit, perMillis: windowMillis }
}

/** Holds attempts to the rate. An item still waiting for its first has not begun, so `stopping` sends it away. */
export const makeThrottle = (rate: Rate, stopping: Effect.Effect<void>): Effect.Effect<Limits["throttle"]> =>
  Effect.map(Limiter.make({ rate: { limit: rate.limit, per: rate.perMillis } }), (limiter) => {
    const turn = limiter.run(Effect.void)
    const firstTurn = Effect.flatMap(Effect.race(Effect.as(stopping, false), Effect.as(turn, true)), (mayBegin) =>
      mayBegin ? Effect.void : Effect.interrupt
    )
    return (attempt: number) => (attempt === 1 ? firstTurn : turn)
  })
