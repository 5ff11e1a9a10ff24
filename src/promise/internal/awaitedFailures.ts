import * as Cause from "effect/Cause"
import { errorOf, leavesOf, reportUnobserved, type TaskState } from "../../core/kernel.js"
import { fieldOf } from "../../shared/thrown.js"
import type { Rejection } from "./call.js"
import { unwrap } from "./run.js"

/** Tasks started in one synchronous run of code, as those of `Promise.all(items.map(async ...))` are. */
export interface Siblings {
  /** Counts up, so a task's own tasks have a higher one than it has. */
  readonly order: number
  /** Whether the code that awaited them has failed, and so drops whatever they throw. */
  isDropping: boolean
}

const mostRemembered = 1024

/**
 * The task failures lately thrown into a group's async code, from which only a bare error comes back. When one does,
 * those thrown after it went nowhere: a `Promise.all` of functions that await tasks keeps only the first.
 */
export class AwaitedFailures {
  private hasBodyFailed = false
  private thrown: Array<{ readonly task: TaskState; readonly siblings: Siblings }> = []
  private runs = 0
  private current: Siblings | undefined

  /** The siblings of a task that is started now. */
  get siblings(): Siblings {
    if (this.current === undefined) void Promise.resolve().then(() => this.endRun())
    return (this.current ??= { order: this.runs++, isDropping: false })
  }

  /** Says that the tasks started from now on are another function's. */
  endRun(): void {
    this.current = undefined
  }

  /** Throws a task's failure, if it has one, or gives its value. */
  deliver<A>(task: TaskState<A>, siblings: Siblings, isReceived: boolean): A {
    if (task.failure === undefined || this.hasBodyFailed) return unwrap(task.exit!)
    if (!isReceived || siblings.isDropping) {
      task.isFailureSwallowed = true
      return unwrap(task.exit!)
    }
    if (this.thrown.push({ task, siblings }) > mostRemembered) this.thrown.shift()
    return unwrap(task.observe())
  }

  /** The cause of a group's body that rejected with `error`, with the failures that it dropped. */
  bodyFailed(error: Rejection): Cause.Cause<Rejection> {
    this.hasBodyFailed = true
    const position = this.find(error)
    const dropped = position < 0 ? [] : this.thrown.slice(position + 1)
    return dropped.reduce((all, { task }) => Cause.sequential(all, task.failure!.cause), this.causeOf(error))
  }

  /** The cause of a task that rejected with `error`. The failures that it dropped are reported. */
  taskFailed(error: Rejection, own: Siblings): Cause.Cause<Rejection> {
    const position = this.find(error)
    const first = this.thrown[position]
    if (first !== undefined && first.siblings.order > own.order) {
      first.siblings.isDropping = true
      const dropped = this.thrown
        .slice(position)
        .filter(({ task, siblings }) => siblings === first.siblings && task !== first.task)
      this.thrown = this.thrown.filter((entry) => !dropped.includes(entry))
      const held = dropped.map(({ task }) => task.failure!)
      if (held.length > 0) first.task.group.spawner.spawn(reportUnobserved(held, true))
    }
    return this.causeOf(error)
  }

  /** An error that came from a task still names that task. */
  private causeOf(error: Rejection): Cause.Cause<Rejection> {
    return this.thrown[this.positionOf(error)]?.task.failure!.cause ?? Cause.fail(error)
  }

  /** Where the error is among those thrown, or else the error that it wraps. */
  private find(error: Rejection): number {
    const position = this.positionOf(error)
    const wrapped = fieldOf(error, "cause")
    return position < 0 && wrapped !== undefined ? this.positionOf(wrapped) : position
  }

  private positionOf(error: Rejection): number {
    return this.thrown.findLastIndex(({ task }) =>
      leavesOf(task.failure!.cause).some((leaf) => errorOf(leaf) === error)
    )
  }
}
