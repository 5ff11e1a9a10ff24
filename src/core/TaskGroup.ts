import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import type { AggregateFailure } from "./AggregateFailure.js"
import { conclude } from "./internal/deliver.js"
import { oneOf } from "../shared/options.js"
import { Origin } from "../shared/origin.js"
import { withSpawner } from "./internal/spawner.js"
import { Group } from "./internal/task/group.js"
import type { ChildError, Status, Supervised } from "./internal/task/model.js"
import { currentTask, type Supervisor, TaskState } from "./internal/task/state.js"
import { printable } from "../shared/text.js"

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
        const root = new TaskState<A, E>(group, "body", { spawner, origin })
        if (owner !== undefined) (owner.innerGroups ??= new Set()).add(group)
        root.admit().run(body)
        if (Exit.isFailure(yield* Effect.exit(restore(group.closed.await)))) {
          group.cancel()
          yield* group.closed.await
        }
        owner?.innerGroups?.delete(group)
        return yield* conclude(restore, group.failures, () => root.exit!, true)
      })
    )
  ) as Effect.Effect<A, AggregateFailure.Of<E | ChildError<R>>>
}

/** One task in a `snapshot`. */
export interface Snapshot {
  readonly id: number
  readonly name: string | undefined
  readonly origin: string | undefined
  readonly status: Status
  /** Time since the task was made. */
  readonly ageMillis: number
  /** The tasks it started. */
  readonly children: ReadonlyArray<Snapshot>
}

const descendantsOf = (group: Supervisor): Array<TaskState> =>
  [...group.members].flatMap((task) => [
    ...(task.role === "body" ? [] : [task]),
    ...[...(task.innerGroups ?? [])].flatMap(descendantsOf)
  ])

/** The enclosing group's live tasks and unobserved failures, with those of the groups inside it, as a tree. */
export const snapshot: Effect.Effect<ReadonlyArray<Snapshot>, never, Supervised<never>> = Effect.map(
  FiberRef.get(currentTask),
  (caller) => {
    if (caller === undefined) throw new Error("Cannot take a snapshot outside TaskGroup.run")
    const now = caller.group.clock.unsafeCurrentTimeMillis()
    const roots: Array<Snapshot> = []
    const childrenOf = new Map<number | undefined, Array<Snapshot>>()
    for (const { id, name, origin, status, createdAt, parent } of descendantsOf(caller.group).sort(
      (a, b) => a.id - b.id
    )) {
      const children: Array<Snapshot> = []
      childrenOf.set(id, children)
      ;(childrenOf.get(parent?.id) ?? roots).push({ id, name, origin, status, ageMillis: now - createdAt, children })
    }
    return roots
  }
)

const drawTasks = (tasks: ReadonlyArray<Snapshot>, indent: string): Array<string> =>
  tasks.flatMap(({ id, name, origin, status, ageMillis, children }, position) => {
    const [fork, trunk] = position === tasks.length - 1 ? ["└─", "  "] : ["├─", "│ "]
    const age = ageMillis < 1 ? "0ms" : Duration.format(ageMillis)
    const line = `#${id}${name === undefined ? "" : ` ${name}`}: ${status}, ${age} old${origin ? `, started at ${origin}` : ""}`
    return [`${indent}${fork} ${printable(line)}`, ...drawTasks(children, `${indent}${trunk} `)]
  })

/** Draws a `snapshot`, a task to a line. Safe for a terminal. */
export const pretty = (tasks: ReadonlyArray<Snapshot>): string =>
  tasks.length === 0 ? "no tasks" : drawTasks(tasks, "").join("\n")
