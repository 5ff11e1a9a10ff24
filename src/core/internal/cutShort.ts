import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Origin } from "../../shared/origin.js"
import { aggregate, reportUnobserved, unlessInterrupted } from "./deliver.js"
import type { Held, Site } from "./failure.js"
import { type Spawner, withSpawner } from "./spawner.js"
import { type CancelledBy, cancelledBy, stateOf, type Token, under } from "./token.js"
import { awaitOrStop } from "./waiting.js"

/**
 * Runs `effect` on its own fiber until it ends or is cut. `arm` gets the function that cuts it with an error (and
 * returns the wait for its cleanup), and gives back the effect that disarms. Unlike a race, nothing the loser raises
 * is dropped: a late error goes to `Unobserved`, and a failed cleanup is raised together with the cut's error.
 */
export const cutShort = <A, E, R, X>(
  spawner: Spawner<R>,
  effect: Effect.Effect<A, E, R>,
  site: Site,
  arm: (cut: (error: X) => Effect.Effect<void>) => Effect.Effect<unknown>
): Effect.Effect<A, E | X> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const { fiber, ended, interrupt } = spawner.start(effect)
      let cutBy: Cause.Cause<X> | undefined
      const disarm = arm((error) => {
        if (!ended.isDone) cutBy ??= Cause.fail(error)
        interrupt()
        return ended.await
      })
      const exit = yield* awaitOrStop(restore, ended.await, interrupt)
      yield* disarm
      if (Exit.isSuccess(exit)) return yield* Effect.zipRight(Fiber.inheritAll(fiber), exit)
      const held = [{ cause: exit.cause, site }]
      if (cutBy === undefined) return yield* unlessInterrupted(restore, held, () => exit)
      if (!Cause.isDie(exit.cause)) return yield* Effect.zipRight(reportUnobserved(held), Effect.failCause(cutBy))
      const both: Array<Held<E | X>> = [{ cause: cutBy, site }, ...held]
      return yield* unlessInterrupted(restore, both, () => Effect.die(aggregate(both)))
    })
  )

/** Cuts `effect` short when the token, if there is one, is cancelled. */
export const cutByToken = <A, E, R, T extends Token | undefined>(
  origin: Origin,
  effect: Effect.Effect<A, E, R>,
  token: T | undefined
): Effect.Effect<A, E | CancelledBy<T>, R> =>
  token === undefined
    ? effect
    : withSpawner((spawner: Spawner<R>) => {
        const state = stateOf(token)
        return cutShort<A, E, R, CancelledBy<T>>(under(spawner, state), effect, { origin }, (cut) => {
          const stop = (): Effect.Effect<void> => cut(cancelledBy<T>(token))
          return state.isCancelled ? stop() : Effect.sync(state.tie(stop))
        })
      })
