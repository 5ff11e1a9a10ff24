import * as Effect from "effect/Effect"
import * as Limiter from "../../core/Limiter.js"
import type { Rate } from "../executors/executor.js"
import type { Stop } from "./stop.js"

/** Holds attempts to the rate. An item still waiting for its first has not begun, so a drain interrupts that wait. */
export const makeThrottle = (
  rate: Rate,
  stop: Stop<never>
): Effect.Effect<(attempt: number, weight?: number) => Effect.Effect<void>> =>
  Effect.map(Limiter.make({ rate: { limit: rate.limit, per: rate.perMillis } }), (limiter) => (attempt, weight) => {
    const turn = Effect.interruptible(limiter.run(Effect.succeed(true), { weight }))
    if (attempt > 1) return turn
    return Effect.flatMap(stop.unlessStopped(turn), (mayBegin) =>
      mayBegin === true && !stop.isDraining ? Effect.void : Effect.interrupt
    )
  })
