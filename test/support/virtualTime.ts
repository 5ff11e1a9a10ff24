import { Clock, Duration, Effect, Fiber } from "effect"
import { AsyncResource } from "node:async_hooks"
import { turn as eventLoopTurn } from "./effects.js"

/**
 * Runs `effect` on a clock that jumps to the next sleeper whenever no fiber can run. Unlike TestClock it takes no real
 * time, so a model test can make thousands of steps. It dies if the effect hangs, or leaves a sleeper behind.
 * `turn` lets the fibers run. The clock's `spend(millis)` moves it at once, as synchronous work would.
 */
export const inVirtualTime = (effect, turn = eventLoopTurn) =>
  Effect.gen(function* () {
    let now = 0
    const sleepers = new Set()
    const clock = {
      [Clock.ClockTypeId]: Clock.ClockTypeId,
      unsafeCurrentTimeMillis: () => now,
      unsafeCurrentTimeNanos: () => BigInt(Math.round(now * 1e6)),
      currentTimeMillis: Effect.sync(() => now),
      currentTimeNanos: Effect.sync(() => BigInt(Math.round(now * 1e6))),
      spend: (millis) => void (now += millis),
      sleep: (duration) =>
        Effect.async((resume) => {
          const sleeper = { until: now + Duration.toMillis(duration), resume: AsyncResource.bind(resume) }
          sleepers.add(sleeper)
          return Effect.sync(() => sleepers.delete(sleeper))
        })
    }
    const fiber = yield* Effect.forkDaemon(Effect.withClock(effect, clock))
    // Loops now and then wait for a real turn of the event loop, so a few quiet turns are not yet a hang.
    yield* turn
    for (let quietTurns = 0; fiber.unsafePoll() === null;) {
      quietTurns = sleepers.size === 0 ? quietTurns + 1 : 0
      if (quietTurns > 1000) return yield* Effect.dieMessage(`Hung at ${now} ms`)
      if (sleepers.size > 0) now = Math.max(now, Math.min(...Array.from(sleepers, (sleeper) => sleeper.until)))
      for (const sleeper of [...sleepers])
        if (sleeper.until <= now && sleepers.delete(sleeper)) sleeper.resume(Effect.void)
      yield* turn
    }
    if (sleepers.size > 0) return yield* Effect.dieMessage(`${sleepers.size} timers were left behind`)
    return yield* Fiber.join(fiber)
  })
