import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as FiberStatus from "effect/FiberStatus"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as Scope from "effect/Scope"
import * as Tracer from "effect/Tracer"
import { heldIn } from "../failure.js"
import type { AnyFiber } from "../spawner.js"
import { CurrentGroup, type ScopeClosing, type Supervisor, type TaskState } from "./state.js"
import { idle } from "../waiting.js"

// A Scope or a Layer opened inside a group closes before the group's tasks end, and may wait for one of them for ever,
// as a Pool does for a borrower. These notice that.

/** A Scope does not say when it has finished closing, but until then the fiber that closes it is uninterruptible. */
export const isInCleanup = (fiber: AnyFiber): Effect.Effect<boolean> =>
  Effect.map(
    fiber.status,
    (status) =>
      FiberStatus.isSuspended(status) && status.blockingOn !== idle && !RuntimeFlags.interruption(status.runtimeFlags)
  )

/** Runs `effect`, and calls `onClosing` if `scope` begins to close meanwhile. */
export const watchingScope = <A, E, R>(
  scope: Scope.Scope,
  effect: Effect.Effect<A, E, R>,
  onClosing: (closing: ScopeClosing) => void
): Effect.Effect<A, E, R> => {
  let hasEnded = false
  const notice = <Z, X>(exit: Exit.Exit<Z, X>): Effect.Effect<void> =>
    Effect.withFiberRuntime((fiber) => Effect.sync(() => void (hasEnded || onClosing({ fiber, after: heldIn(exit) }))))
  // On a fork, since a Scope's own finalizers cannot be taken off again.
  return Effect.acquireUseRelease(
    Effect.tap(Scope.fork(scope, ExecutionStrategy.sequential), (fork) => Scope.addFinalizerExit(fork, notice)),
    () => effect,
    (fork) => {
      hasEnded = true
      return Scope.close(fork, Exit.void)
    }
  )
}

const notFromLayers = [CurrentGroup.key, Scope.Scope.key, Tracer.ParentSpan.key]

const hasLostService = (had: Context.Context<never>, others: ReadonlyArray<Context.Context<never>>): boolean =>
  [...had.unsafeMap].some(
    ([key, service]) => !notFromLayers.includes(key) && others.every((other) => other.unsafeMap.get(key) !== service)
  )

/**
 * The tasks that may be holding up a Layer. Its Scope is out of reach, so the sign is that their starter has left the
 * services that it gave them, and is stuck in cleanup.
 */
export const tasksOutlivingLayers = (group: Supervisor): Effect.Effect<Array<TaskState>> =>
  Effect.filter(group.members, ({ start }) =>
    start?.starter !== undefined &&
    hasLostService(start.spawner.services, [group.spawner.services, start.starter.currentContext])
      ? isInCleanup(start.starter)
      : Effect.succeed(false)
  )

// Taken at load. A poll on Effect's clock would keep the process alive, and a test clock busy, for as long as the group.
const { setInterval, clearInterval } = globalThis
const pollMillis = 5000

/** Tells `onStuck`, once, of tasks that two polls in a row find outliving a Layer. Returns the way to stop. */
export const pollLayers = (
  group: Supervisor,
  onStuck: (tasks: Array<TaskState>) => Effect.Effect<void>
): (() => void) => {
  let sightings = new Map<TaskState, number>()
  const poll = Effect.flatMap(
    Effect.suspend(() => tasksOutlivingLayers(group)),
    (tasks) => {
      sightings = new Map(tasks.map((task) => [task, (sightings.get(task) ?? 0) + 1]))
      return onStuck(tasks.filter((task) => sightings.get(task) === 2))
    }
  )
  const timer = setInterval(() => group.spawner.spawn(poll), pollMillis)
  timer.unref?.()
  return () => clearInterval(timer)
}
