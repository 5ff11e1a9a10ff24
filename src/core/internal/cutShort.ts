import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { reportUnobserved, conclude, unlessInterrupted } from "./deliver.js"
import type { Held, Site } from "./failure.js"
import type { Spawner } from "./spawner.js"
import { Latch } from "./waiting.js"

/**
 * Runs `effect` on its own fiber until it ends or is cut. `arm` gets the function that cuts it with an error (and
 * returns the wait for its cleanup), and gives back the effect that disarms. Unlike a race, nothing the loser raises
 * is dropped: a late error goes to `Unobserved`, and a failed cleanup is raised together with the cut's error.
 */
export const cutShort = <A, E, R, X>(
  spawner: Spawner,
  effect: Effect.Effect<A, E, R>,
  site: Site,
  arm: (cut: (error: X) => Effect.Effect<void>) => Effect.Effect<unknown>
): Effect.Effect<A, E | X, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const ended = new Latch()
      let exit!: Exit.Exit<A, E>
      let cutBy: Cause.Cause<X> | undefined
      const work = spawner.run(effect, (result) => {
        exit = result
        ended.unsafeOpen()
      })
      const disarm = arm((error) => {
        if (exit === undefined) cutBy ??= Cause.fail(error)
        spawner.interrupt(work)
        return ended.await
      })
      if (Exit.isFailure(yield* Effect.exit(restore(ended.await)))) {
        spawner.interrupt(work)
        yield* ended.await
      }
      yield* disarm
      if (Exit.isSuccess(exit)) return yield* Effect.zipRight(Fiber.inheritAll(work), exit)
      const held = [{ cause: exit.cause, site }]
      const cause = cutBy
      if (cause === undefined) return yield* unlessInterrupted(restore, held, () => exit)
      if (Cause.isDie(exit.cause)) {
        // Raised as a defect, and so outside the error type.
        return yield* conclude(restore, [{ cause, site }, ...held] as Array<Held<never>>, () => exit)
      }
      return yield* Effect.zipRight(reportUnobserved(held), Effect.failCause(cause))
    })
  )
