import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as FiberStatus from "effect/FiberStatus"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as Scope from "effect/Scope"
import { counted } from "../../../shared/text.js"
import { flatten, type Held } from "../failure.js"
import { pretty } from "../pretty.js"
import { Reminders } from "../reminders.js"
import { drawTasks, snapshotOf } from "./snapshot.js"
import type { ScopeClosing, Supervisor, TaskState } from "./state.js"

const mostTasksListed = 20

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

/** A Scope does not say when it has finished closing, but until then the fiber that closes it is uninterruptible. */
const isStillClosing = ({ fiber }: ScopeClosing): Effect.Effect<boolean> =>
  Effect.map(
    fiber.status,
    (status) => FiberStatus.isSuspended(status) && !RuntimeFlags.interruption(status.runtimeFlags)
  )

/** What a group says once it has been stuck for 5 s, so that no wait is silent. */
export class Warnings {
  /** Tasks whose failure nobody has observed. */
  readonly unobserved: Reminders<TaskState>
  /** Tasks still running while the Scope that they were started in closes. */
  readonly outlivingScope: Reminders<TaskState>
  readonly cancelling: Reminders<void>

  constructor(private readonly group: Supervisor) {
    this.unobserved = new Reminders(group.spawner, (tasks) =>
      warn(listFailures("A task group is still running, and for 5 s nobody has observed", heldBy(tasks)))
    )
    this.outlivingScope = new Reminders(group.spawner, (tasks) =>
      Effect.flatMap(
        Effect.filter(tasks, (task) => isStillClosing(task.scopeClosing!)),
        (blocking) => this.warnOfScope(blocking.filter((task) => task.exit === undefined))
      )
    )
    this.cancelling = new Reminders(group.spawner, () => {
      const live = [...group.members].filter((task) => task.exit === undefined)
      const body = live.some((task) => task.role === "body") ? "its body and " : ""
      const tasks = counted(live.filter((task) => task.role !== "body").length, "task")
      return warn([
        `A task group was cancelled 5 s ago, and still waits for ${body}${tasks} to clean up`,
        ...listTasks(live),
        ...listFailures("It holds", heldBy(group.members))
      ])
    })
  }

  forget(task: TaskState): void {
    this.unobserved.delete(task)
    this.outlivingScope.delete(task)
  }

  clear(): void {
    for (const reminders of [this.unobserved, this.outlivingScope, this.cancelling]) reminders.clear()
  }

  private warnOfScope(tasks: ReadonlyArray<TaskState>): Effect.Effect<void> {
    if (tasks.length === 0) return Effect.void
    const { exit } = tasks[0]!.scopeClosing!
    const lines = [
      "A Scope inside a task group has been closing for 5 s, and may be waiting for these tasks, which were started in it. " +
        "Put the Scope outside, as in Effect.scoped(TaskGroup.run(...)), so that the tasks end first",
      ...listTasks(tasks),
      ...listFailures("The Scope is closing after", Exit.isFailure(exit) ? [{ cause: exit.cause, site: {} }] : [])
    ]
    // They were spared only in case the cleanup needs them, and here it seems to need them gone.
    if (this.group.isCancelling) for (const task of tasks) task.cancel()
    return warn(lines)
  }
}

const warn = (lines: ReadonlyArray<string>): Effect.Effect<void> => Effect.logWarning(lines.join("\n"))

/** Runs `effect`, and calls `onClosing` if `scope` begins to close meanwhile. */
export const watchingScope = <A, E, R>(
  scope: Scope.Scope,
  effect: Effect.Effect<A, E, R>,
  onClosing: (closing: ScopeClosing) => void
): Effect.Effect<A, E, R> => {
  let hasEnded = false
  const notice = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
    Effect.withFiberRuntime((fiber) => Effect.sync(() => void (hasEnded || onClosing({ fiber, exit }))))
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
