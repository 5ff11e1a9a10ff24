import * as Effect from "effect/Effect"
import { oneOf } from "../shared/options.js"
import { Origin } from "../shared/origin.js"
import type { AggregateFailure } from "./AggregateFailure.js"
import { conclude, reportUnobserved } from "./internal/deliver.js"
import type { Held } from "./internal/failure.js"
import { type Spawner, withSpawner } from "./internal/spawner.js"
import { Group } from "./internal/task/group.js"
import type { ChildError, Supervised } from "./internal/task/model.js"
import { drawTasks, type Snapshot, snapshotOf } from "./internal/task/snapshot.js"
import { CurrentGroup, currentTask, enclosingGroup, TaskState } from "./internal/task/state.js"
import { awaitOrStop } from "./internal/waiting.js"

export { make, type TaskGroup } from "./internal/task/scopedGroup.js"
export type { Snapshot } from "./internal/task/snapshot.js"

/** How a group meets a task's failure. A defect or a failing body cancels the rest in both modes. */
export interface Options {
  /**
   * `"continue"` (the default): the others go on, and what is unobserved at the end fails the group, after a warning at
   * 5 s. `"cancel"`: the first failure cancels the body and the others, and fails the group even if observed.
   */
  readonly onFailure?: "continue" | "cancel" | undefined
}

/**
 * Runs `body`, in which tasks can be started, and returns when it and all of them have ended. It fails with the body's
 * failure and every unobserved one. If interrupted, it cancels them, waits, and hands their failures to `Unobserved`.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Task, TaskGroup } from "taskwright"
 *
 * // Nobody joins the task, so its failure is the group's.
 * const order = TaskGroup.run(Task.start(Effect.fail("mail is down"), { name: "receipt" }))
 * console.log((await Effect.runPromise(Effect.flip(order))).errors)
 * ```
 */
export const run = <A, E, R>(
  body: Effect.Effect<A, E, R>,
  options: Options = {}
): Effect.Effect<A, AggregateFailure.Of<E | ChildError<R>>, Exclude<R, Supervised<unknown>>> => {
  const origin = new Origin(run)
  return Effect.uninterruptibleMask((restore) =>
    withSpawner((spawner) =>
      Effect.gen(function* () {
        const onFailure = oneOf("onFailure", options.onFailure ?? "continue", ["continue", "cancel"])
        const owner = spawner.get(currentTask)
        const group = new Group(spawner, owner, onFailure)
        if (owner !== undefined) (owner.innerGroups ??= new Set()).add(group)
        const startBody = withSpawner((spawner: Spawner<R>) =>
          Effect.succeed(new TaskState<A, E, R>(group, "body", { spawner, origin }).admit().run(body))
        )
        const root = yield* Effect.provideService(startBody, CurrentGroup, group)
        yield* awaitOrStop(restore, group.closed.await, () => group.cancel())
        owner?.innerGroups?.delete(group)
        const { toRaise, toReport } = group.leftOver
        if (toReport.length > 0) yield* reportUnobserved(toReport, true)
        // The tasks' errors are in `R`, as `Supervised`, and the body's is among them if it has one.
        const held = toRaise as Array<Held<E | ChildError<R>>>
        return yield* conclude(restore, held, () => Effect.orDie(root.exit!), true)
      })
    )
  )
}

/** The enclosing group's live tasks and unobserved failures, with those of the groups inside it, as a tree. */
export const snapshot: Effect.Effect<ReadonlyArray<Snapshot>, never, Supervised<never>> = withSpawner((spawner) => {
  const group = enclosingGroup(spawner)
  if (group === undefined) throw new Error("Cannot take a snapshot outside TaskGroup.run")
  return Effect.succeed(snapshotOf(group.members))
})

/** Draws a `snapshot`, a task to a line. Safe for a terminal. */
export const pretty = (tasks: ReadonlyArray<Snapshot>): string =>
  tasks.length === 0 ? "no tasks" : drawTasks(tasks).join("\n")
