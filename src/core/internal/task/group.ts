import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { flatten, type Held } from "../failure.js"
import { pretty } from "../pretty.js"
import type { AnyFiber, Spawner } from "../spawner.js"
import { enclosingTokens, type TokenState } from "../token.js"
import type { Supervisor, TaskState } from "./state.js"

const warnAfterMillis = 5000

/** The tasks of one `TaskGroup.run`, and the failures that nobody has taken from it. It forgets every other task. */
export class Group implements Supervisor {
  /** Opens when the last task has ended. */
  readonly closed: Effect.Latch = Effect.unsafeMakeLatch()
  readonly tokens: ReadonlyArray<TokenState>
  isDraining = false
  isClosed = false

  private readonly live = new Set<TaskState>()
  private readonly failed = new Set<TaskState>()
  /** When each unobserved failure is due a warning, oldest first. */
  private readonly warnings = new Map<TaskState, number>()
  private warner: AnyFiber | undefined
  private isWarning = false
  private awaited = 0
  private isCancelling = false

  constructor(
    readonly spawner: Spawner,
    readonly owner: TaskState | undefined,
    private readonly clock: Clock.Clock,
    private readonly onFailure: "continue" | "cancel"
  ) {
    this.tokens = spawner.get(enclosingTokens)
  }

  get members(): Array<TaskState> {
    return [...this.live, ...this.failed]
  }

  get failures(): Array<Held> {
    return Array.from(this.failed, (task) => task.failure!)
  }

  now(): number {
    return this.clock.unsafeCurrentTimeMillis()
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
    else if (isHeld) this.warnLater(task)
    if (wasLastAwaited) for (const other of [...this.live]) if (!isAwaited(other)) other.cancel()
    if (this.live.size > 0) return
    this.isClosed = true
    this.closed.unsafeOpen()
  }

  observed(task: TaskState): void {
    // A failure that cancelled the group is the group's to raise: it has no value to give instead.
    if (this.isFatal(task)) return
    this.failed.delete(task)
    this.warnings.delete(task)
  }

  /** Asks every task to stop, and refuses new ones their start. */
  cancel(): void {
    if (this.isCancelling) return
    this.isCancelling = true
    for (const task of [...this.live]) task.cancel()
  }

  get stopWarning(): Effect.Effect<unknown> {
    return this.warner === undefined ? Effect.void : Fiber.interrupt(this.warner)
  }

  private isFatal(task: TaskState): boolean {
    return task.role === "body" || this.onFailure === "cancel" || Cause.isDie(task.failure!.cause)
  }

  private warnLater(task: TaskState): void {
    this.warnings.set(task, this.now() + warnAfterMillis)
    if (this.isWarning) return
    this.isWarning = true
    const warn: Effect.Effect<void> = Effect.suspend(() => {
      const now = this.now()
      const overdue: Array<Held> = []
      for (const [failed, dueAt] of this.warnings) {
        if (dueAt > now && overdue.length === 0)
          return Effect.zipRight(this.clock.sleep(Duration.millis(dueAt - now)), warn)
        if (dueAt > now) break
        this.warnings.delete(failed)
        overdue.push(failed.failure!)
      }
      this.isWarning = overdue.length > 0
      if (!this.isWarning) return Effect.void
      const message = `A task group is still running, and for 5 s nobody has observed ${pretty(flatten(overdue))}`
      return Effect.zipRight(Effect.logWarning(message), warn)
    })
    this.warner = this.spawner.run(warn, () => {})
  }
}

const isAwaited = (task: TaskState): boolean => task.role === "body" || task.role === "foreground"

const at = (task: TaskState): string => (task.origin === undefined ? "" : ` at ${task.origin}`)
