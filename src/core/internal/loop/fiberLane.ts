import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as Option from "effect/Option"
import * as Supervisor from "effect/Supervisor"
import type { AnyFiber, Spawner } from "../spawner.js"
import type { Lane, Loop, Plan } from "./engine.js"

const onFork = new WeakMap<AnyFiber, () => void>()

class ForkWatcher extends Supervisor.AbstractSupervisor<void> {
  readonly value = Effect.void

  override onStart<A, E, R>(_: Context.Context<R>, __: Effect.Effect<A, E, R>, parent: Option.Option<AnyFiber>): void {
    if (Option.isSome(parent)) onFork.get(parent.value)?.()
  }
}

const forkWatcher = new ForkWatcher()
const watching = new WeakSet<Supervisor.Supervisor<unknown>>([forkWatcher])

/** A spawner whose lanes learn when an item forks. */
export const watchingForks = (spawner: Spawner): Spawner => {
  const current = spawner.get(FiberRef.currentSupervisor)
  if (watching.has(current)) return spawner
  const supervisor = current === Supervisor.none ? forkWatcher : current.zip(forkWatcher)
  watching.add(supervisor)
  return spawner.with(FiberRef.currentSupervisor, supervisor)
}

/**
 * Serves a lane by running its items one after another on one fiber, as if each had its own: FiberRefs are put back
 * between items, and after an item that forked or was interrupted the fiber ends, taking its children with it.
 */
export const fiberLane =
  <A, B>(
    body: (lane: Lane<A>, loop: Loop<A>) => Effect.Effect<B, unknown, unknown>,
    onValue: (value: B, lane: Lane<A>) => void
  ): Plan<A>["serve"] =>
  (loop, lane) =>
    Effect.withFiberRuntime((fiber) => {
      let isSpent = false
      onFork.set(fiber, () => (isSpent = true))
      const cleanRefs = fiber.getFiberRefs()
      const cleanThenRun = Effect.flatMap(
        Effect.updateFiberRefs(() => cleanRefs),
        () => body(lane, loop)
      )
      const items = Effect.whileLoop({
        while: () => lane.isBusy || (!isSpent && loop.take(lane)),
        body: () => (fiber.getFiberRefs() === cleanRefs ? body(lane, loop) : cleanThenRun),
        step: (value) => {
          onValue(value, lane)
          loop.succeeded(lane)
        }
      })
      const stint: Effect.Effect<void, never, unknown> = Effect.matchCauseEffect(Effect.interruptible(items), {
        onSuccess: () => (isSpent || loop.isOver ? Effect.void : rest),
        onFailure: (cause) => {
          if (lane.isBusy) loop.failed(lane, cause)
          return isSpent || Cause.isInterrupted(cause) ? Effect.void : stint
        }
      })
      const begin = (): Effect.Effect<void, never, unknown> => {
        loop.arrive(lane)
        return stint
      }
      const rest = Effect.flatMap(
        Effect.async<void>((resume) => loop.park(lane, () => resume(Effect.void))),
        begin
      )
      return begin()
    })
