import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { flatten, type Held } from "../failure.js"
import { pretty } from "../pretty.js"
import type { Spawner } from "../spawner.js"
import { enclosingTokens, type TokenState } from "../token.js"
import type { Supervisor, TaskState } from "./state.js"
import { Reminders } from "../reminders.js"
import { Latch } from "../waiting.js"

/** The tasks of one `TaskGroup.run`, and the failures that nobody has taken from it. It forgets every other task. */
export class Group implements Supervisor {
  /** Opens when the last task has ended. */
  readonly closed: Latch = new Latch()
  readonly clock: Clock.Clock
  readonly tokens: ReadonlyArray<TokenState>
  isDraining = false
  isClosed = false

  private readonly live = new Set<TaskState>()
  private readonly failed = new Set<TaskState>()
  private readonly overdueFailures: Reminders<TaskState>
  private awaited = 0
  private isCancelling = false

  constructor(
    readonly spawner: Spawner,
    readonly owner: TaskState | undefined,
    private readonly onFailure: "continue" | "cancel"
  ) {
    this.clock = spawner.clock
    this.tokens = spawner.get(enclosingTokens)
    this.overdueFailures = new Reminders(spawner, (tasks) => {
      const failures = pretty(flatten(tasks.map((task) => task.failure!)))
      return Effect.logWarning(`A task group is still running, and for 5 s nobody has observed ${failures}`)
    })
  }

  get members(): Array<TaskState> {
    return [...this.live, ...this.failed]
  }

  get failures(): Array<Held> {
    return Array.from(this.failed, (task) => task.failure!)
  }

  admit(task: TaskState): void {
    if (this.isClosed) throw new Error(`Cannot start a task${at(task)}: its group has closed`)
    this.live.add(task)
    if (isAwaited(task)) this.awaited++
    if (this.isCancelling || this.awaited === 0) task.cancel()
  }

  ended(task: TaskState): void {
    if (!this.live.delete(task)) return
    if (task.role === "body") this.isDraining = true
    const wasLastAwaited = isAwaited(task) && --this.awaited === 0
    const isHeld = task.failure !== undefined && task.role !== "background"
    if (isHeld) this.failed.add(task)
    if (isHeld ? this.isFatal(task) : task.role === "body" && task.status === "cancelled") this.cancel()
    else if (isHeld) this.overdueFailures.add(task)
    if (wasLastAwaited) for (const other of [...this.live]) if (!isAwaited(other)) other.cancel()
    if (this.live.size > 0) return
    this.isClosed = true
    this.overdueFailures.clear()
    this.closed.unsafeOpen()
  }

  observed(task: TaskState): void {
    // A failure that cancelled the group is the group's to raise: it has no value to give instead.
    if (this.isFatal(task)) return
    this.failed.delete(task)
    this.overdueFailures.delete(task)
  }

  /** Asks every task to stop, and refuses new ones their start. */
  cancel(): void {
    if (this.isCancelling) return
    this.isCancelling = true
    for (const task of [...this.live]) task.cancel()
  }

  private isFatal(task: TaskState): boolean {
    return task.role === "body" || this.onFailure === "cancel" || Cause.isDie(task.failure!.cause)
  }
}

const isAwaited = (task: TaskState): boolean => task.role === "body" || task.role === "foreground"

const at = (task: TaskState): string => (task.origin === undefined ? "" : ` at ${task.origin}`)
