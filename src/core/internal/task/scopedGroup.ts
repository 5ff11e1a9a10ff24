import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import * as Scope from "effect/Scope"
import { badOption } from "../../../shared/options.js"
import { Origin } from "../../../shared/origin.js"
import type { AggregateFailure } from "../../AggregateFailure.js"
import { handOver } from "../deliver.js"
import { ownEffect } from "../ownEffect.js"
import { type Spawner, withSpawner } from "../spawner.js"
import { report } from "../unobserved.js"
import { Group } from "./group.js"
import type { Supervised, Task } from "./model.js"
import { type Snapshot, snapshotOf } from "./snapshot.js"
import { createTask, type Options } from "./start.js"
import { CurrentGroup, currentTask, TaskState } from "./state.js"

/** A group that lasts as long as a scope, as given by `TaskGroup.make`. */
export interface TaskGroup {
  /**
   * Starts `effect` as a task of this group, with the caller's services and a Scope of its own, and returns at once.
   * The tasks that it starts belong to this group too. A defect once the group has closed.
   */
  readonly start: <A, E, R>(
    effect: Effect.Effect<A, E, R>,
    options?: Options
  ) => Effect.Effect<Task<A, E>, never, Exclude<R, Supervised<unknown> | Scope.Scope>>
  /** Its live tasks, as `TaskGroup.snapshot` gives them. */
  readonly snapshot: Effect.Effect<ReadonlyArray<Snapshot>>
}

/**
 * Gives an effect that moves `finalizer` to the head of those that `scope` will run, ahead of everything acquired so
 * far. A Scope's own finalizers cannot be moved, so each move is a fork, and closes the one before.
 */
const movableFinalizer = (scope: Scope.Scope, finalizer: Effect.Effect<void>): Effect.Effect<void> => {
  let latest: Scope.CloseableScope | undefined
  return Effect.gen(function* () {
    const fork = yield* Scope.fork(scope, ExecutionStrategy.sequential)
    let hasClosed = false
    yield* Scope.addFinalizerExit(fork, () => {
      hasClosed = true
      return latest === fork ? finalizer : Effect.void
    })
    // The scope is closing already, and its order is fixed.
    if (hasClosed) return
    const previous = latest
    latest = fork
    if (previous !== undefined) yield* Scope.close(previous, Exit.void)
  })
}

/**
 * Makes a group that lasts until the scope closes, so that a Layer or a service can own background work. Closing cancels
 * its tasks and waits for their cleanup, before it releases anything that was acquired before a `start`. A task's failure
 * or defect leaves the others alone, and goes at once to `onFailure` unless someone is joining that task.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { TaskGroup } from "taskwright"
 *
 * class Mailer extends Effect.Service<Mailer>()("Mailer", {
 *   scoped: Effect.gen(function* () {
 *     const group = yield* TaskGroup.make({ onFailure: (failure) => Effect.logError(failure.message) })
 *     return { sendLater: (to: string) => group.start(Effect.log(`Mailing ${to}`), { name: "mail" }) }
 *   })
 * }) {}
 *
 * const signUp = Effect.flatMap(Mailer, (mailer) => mailer.sendLater("ada@example.com"))
 * await Effect.runPromise(Effect.provide(signUp, Mailer.Default))
 * ```
 */
export const make = <R = never>(
  options: {
    /** Runs uninterruptibly. If it fails, both failures go to `Unobserved`, which is also the default. */
    readonly onFailure?: ((failure: AggregateFailure<unknown>) => Effect.Effect<unknown, unknown, R>) | undefined
  } = {}
): Effect.Effect<TaskGroup, never, R | Scope.Scope> => {
  const origin = new Origin(make)
  const open = withSpawner((spawner: Spawner<R>) => {
    const { onFailure = report } = options
    if (typeof onFailure !== "function") throw badOption("onFailure", "a function", onFailure)
    const group = new Group(spawner, undefined, (held) =>
      Effect.provide(handOver<unknown, R>(held, onFailure), spawner.services)
    )
    // A body that never runs keeps the group open until it is cancelled.
    new TaskState(group, "body", { spawner, origin }).admit()
    return Effect.succeed(group)
  })
  return Effect.uninterruptible(
    Effect.gen(function* () {
      const scope = yield* Effect.scope
      const group = yield* open
      // Not `acquireRelease`, which would show `close` the current task of now, and not the one that closes the scope.
      yield* Scope.addFinalizer(scope, close(group))
      return handleOf(group, movableFinalizer(scope, close(group)))
    })
  )
}

/** Cancels the tasks and waits for them, unless it is one of them that closes the scope. */
const close = (group: Group): Effect.Effect<void> =>
  FiberRef.getWith(currentTask, (caller) => {
    const isInside = group.members.some((task) => task.encloses(caller))
    group.cancel()
    return isInside ? Effect.void : group.closed.await
  })

const handleOf = (group: Group, closeFirst: Effect.Effect<void>): TaskGroup => {
  const start: TaskGroup["start"] = <A, E, R>(effect: Effect.Effect<A, E, R>, options?: Options) => {
    // The group meets `Supervised`, and each task has a Scope of its own.
    const inGroup = (services: Context.Context<Exclude<R, Supervised<unknown> | Scope.Scope>>) =>
      Context.add(Context.omit(Scope.Scope)(services), CurrentGroup, group) as Context.Context<Exclude<R, Scope.Scope>>
    const created = createTask<A, E, Exclude<R, Scope.Scope>>("foreground", new Origin(start), options, (task) =>
      task.admit().run(Effect.scoped(ownEffect(effect)))
    )
    return Effect.zipRight(Effect.uninterruptible(closeFirst), Effect.mapInputContext(created, inGroup))
  }
  return { start, snapshot: Effect.sync(() => snapshotOf(group.members)) }
}
