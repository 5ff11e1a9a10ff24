import * as Effect from "effect/Effect"
import { counted } from "../../../shared/text.js"
import { flatten, type Held } from "../failure.js"
import { pretty } from "../pretty.js"
import { Reminders } from "../reminders.js"
import { drawTasks, snapshotOf } from "./snapshot.js"
import type { Supervisor, TaskState } from "./state.js"
import { isInCleanup, pollLayers, tasksOutlivingLayers } from "./stuckScopes.js"

const mostTasksListed = 20

const fixes = { Scope: "Effect.scoped(TaskGroup.run(...))", Layer: "Effect.provide(TaskGroup.run(...), layer)" }

const listTasks = (tasks: ReadonlyArray<TaskState>): Array<string> => {
  const lines = drawTasks(snapshotOf(tasks))
  const more = lines.length - mostTasksListed
  return more > 0 ? [...lines.slice(0, mostTasksListed), `… and ${counted(more, "more task")}`] : lines
}

const listFailures = (lead: string, held: ReadonlyArray<Held>): Array<string> => {
  const parts = flatten(held, true)
  return parts.failures.length + parts.defects.length === 0 ? [] : [`${lead} ${pretty(parts)}`]
}

const heldBy = (tasks: Iterable<TaskState>): Array<Held> =>
  [...tasks].flatMap((task) => task.failure ?? task.interruption ?? [])

/** What a group says once it has been stuck for 5 s, so that no wait is silent. */
export class Warnings {
  /** Tasks whose failure nobody has observed. */
  readonly unobserved: Reminders<TaskState>
  /** Tasks still running while the Scope that they were started in closes. */
  readonly outlivingScope: Reminders<TaskState>
  readonly cancelling: Reminders<void>
  private stopPolling: (() => void) | undefined

  constructor(private readonly group: Supervisor) {
    this.unobserved = new Reminders(group.spawner, (tasks) =>
      warn(listFailures("A task group is still running, and for 5 s nobody has observed", heldBy(tasks)))
    )
    this.outlivingScope = new Reminders(group.spawner, (tasks) =>
      Effect.flatMap(
        Effect.filter(tasks, (task) => isInCleanup(task.scopeClosing!.fiber)),
        (blocking) => this.warnOfStuck("Scope", blocking)
      )
    )
    this.cancelling = new Reminders(group.spawner, () => {
      const live = [...group.members].filter((task) => task.exit === undefined)
      const body = live.some((task) => task.role === "body") ? "its body and " : ""
      const tasks = counted(live.filter((task) => task.role !== "body").length, "task")
      const lines = [
        `A task group was cancelled 5 s ago, and still waits for ${body}${tasks} to clean up`,
        ...listTasks(live),
        ...listFailures("It holds", heldBy(group.members))
      ]
      return Effect.flatMap(tasksOutlivingLayers(group), (blocking) =>
        Effect.zipRight(warn(lines), this.warnOfStuck("Layer", blocking))
      )
    })
  }

  /** Call it when a task is started with services that were provided inside the group. */
  watchLayers(): void {
    this.stopPolling ??= pollLayers(this.group, (tasks) =>
      this.warnOfStuck("Layer", this.group.isCancelling ? [] : tasks)
    )
  }

  forget(task: TaskState): void {
    this.unobserved.delete(task)
    this.outlivingScope.delete(task)
  }

  clear(): void {
    for (const reminders of [this.unobserved, this.outlivingScope, this.cancelling]) reminders.clear()
    this.stopPolling?.()
  }

  private warnOfStuck(kind: keyof typeof fixes, blocking: ReadonlyArray<TaskState>): Effect.Effect<void> {
    const tasks = blocking.filter((task) => task.exit === undefined)
    if (tasks.length === 0) return Effect.void
    const lines = [
      `A ${kind} inside a task group has been closing for 5 s, and may be waiting for these tasks, which were started in it. ` +
        `Put the ${kind} outside, as in ${fixes[kind]}, so that the tasks end first`,
      ...listTasks(tasks),
      ...listFailures("It is closing after", tasks[0]!.scopeClosing?.after ?? [])
    ]
    // They were spared only in case the cleanup needs them, and here it seems to need them gone.
    if (this.group.isCancelling) for (const task of tasks) task.cancel()
    return warn(lines)
  }
}

const warn = (lines: ReadonlyArray<string>): Effect.Effect<void> => Effect.logWarning(lines.join("\n"))
