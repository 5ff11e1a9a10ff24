import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import { hasProperty } from "effect/Predicate"
import type { Outcome } from "../../Outcome.js"
import { currentWork } from "../currentWork.js"
import { outcomeOf } from "../deliver.js"
import { attribute, type Held, leavesOf, type Site } from "../failure.js"
import { badOption } from "../../../shared/options.js"
import type { Origin } from "../../../shared/origin.js"
import { type AnyFiber, interrupt, type Spawner } from "../spawner.js"
import type { TokenState } from "../token.js"
import { metrics } from "./metrics.js"
import { type Status, type Task, TaskTypeId } from "./model.js"

/**
 * A group waits for its `body` and its `foreground` tasks, and then cancels the rest. It answers for the failures of
 * all but `background` ones, which have a handler.
 */
export type Role = "body" | "foreground" | "background" | "passive"

/** What a task needs of its group. */
export interface Supervisor {
  /** The task, or outer group's body, that runs the group. */
  readonly owner: TaskState | undefined
  readonly isDraining: boolean
  readonly isClosed: boolean
  readonly spawner: Spawner
  readonly tokens: ReadonlyArray<TokenState>
  readonly members: Iterable<TaskState>
  now(): number
  admit(task: TaskState): void
  ended(task: TaskState): void
  observed(task: TaskState): void
}

/** The task, or group's body, that the current fiber works for. */
export const currentTask: FiberRef.FiberRef<TaskState | undefined> = globalValue("taskwright/currentTask", () =>
  FiberRef.unsafeMake<TaskState | undefined>(undefined, { join: (parent) => parent })
)

const counters = globalValue("taskwright/taskCounters", () => ({ ids: 0, endings: 0 }))
const noLabels: [] = []
const variance = { _A: (_: never) => _, _E: (_: never) => _ }
const interrupted = Exit.failCause(Cause.interrupt(FiberId.none))

// One ending can end a whole chain of skipped continuations: a queue keeps that off the stack.
const notices: Array<() => void> = []
const notify = (listeners: Iterable<() => void>): void => {
  const isOutermost = notices.length === 0
  for (const listener of listeners) notices.push(listener)
  if (!isOutermost) return
  try {
    for (const notice of notices) notice()
  } finally {
    notices.length = 0
  }
}

export class TaskState implements Task<unknown, unknown> {
  readonly id: number
  readonly parent: Task<unknown>["parent"]
  readonly site: Site
  readonly createdAt: number
  exit: Exit.Exit<unknown, unknown> | undefined
  /** Set if it failed or died. */
  failure: Held | undefined
  /** Its place in the order in which tasks ended. */
  endedAs = Infinity
  /** Starts a lazy task. */
  onFirstUse: (() => void) | undefined
  innerGroups: Set<Supervisor> | undefined
  private fiber: AnyFiber | undefined
  private listeners: Set<() => void> | undefined
  private cancelReason: unknown
  private outcome: Outcome<unknown, unknown> | undefined

  constructor(
    readonly group: Supervisor,
    readonly role: Role,
    readonly name: string | undefined,
    origin: Origin,
    starter: TaskState | undefined
  ) {
    this.id = role === "body" ? 0 : ++counters.ids
    // A copy, so that a task does not keep its whole line of ancestors alive.
    this.parent = starter?.role === "body" ? starter.parent : starter && { id: starter.id, name: starter.name }
    this.site = role === "body" ? { origin } : { name, taskId: this.id, origin }
    this.createdAt = group.now()
  }

  get [TaskTypeId](): typeof variance {
    return variance
  }

  get origin(): string | undefined {
    return this.site.origin?.text
  }

  get status(): Status {
    if (this.exit !== undefined) return Exit.isSuccess(this.exit) ? "succeeded" : this.failure ? "failed" : "cancelled"
    if (this.fiber === undefined) return this.group.isClosed ? "cancelled" : "waiting"
    const groups = [...(this.innerGroups ?? [])]
    return groups.length > 0 && groups.every((group) => group.isDraining) ? "waitingForChildren" : "running"
  }

  toJSON(): unknown {
    return { _id: "Task", id: this.id, name: this.name, parent: this.parent, origin: this.origin, status: this.status }
  }

  [Symbol.for("nodejs.util.inspect.custom")](): unknown {
    return this.toJSON()
  }

  /** Runs `effect` as this task, unless it has been cancelled already. */
  begin(spawner: Spawner, effect: Effect.Effect<unknown, unknown, unknown>): void {
    if (this.exit !== undefined) return
    const traced =
      this.name === undefined
        ? effect
        : Effect.withSpan(effect, this.name, {
            attributes: { "taskwright.task.id": this.id },
            captureStackTrace: false
          })
    const isCounted = this.role !== "body"
    if (isCounted) {
      metrics.started.unsafeUpdate(1, noLabels)
      metrics.running.unsafeModify(1, noLabels)
    }
    const own = spawner.with(currentTask, this, isCounted ? [currentWork, this] : undefined)
    this.fiber = own.run(traced, (exit) => {
      if (isCounted) metrics.running.unsafeModify(-1, noLabels)
      this.end(exit)
    })
  }

  end(exit: Exit.Exit<unknown, unknown>): void {
    const leaves = Exit.isFailure(exit) ? leavesOf(exit.cause) : []
    if (leaves.length > 0) {
      const isBody = this.role === "body"
      this.failure = {
        cause: isBody && Exit.isFailure(exit) ? exit.cause : attribute(leaves, this.site),
        site: this.site
      }
      if (!isBody) metrics.failed.unsafeUpdate(1, noLabels)
    }
    this.exit = this.failure === undefined ? exit : Exit.failCause(this.failure.cause)
    this.endedAs = ++counters.endings
    this.fiber = this.onFirstUse = undefined
    this.group.ended(this)
    const { listeners } = this
    this.listeners = undefined
    if (listeners !== undefined) notify(listeners)
  }

  /** Asks the task to stop, without waiting. */
  cancel(reason?: unknown): void {
    if (this.exit !== undefined) return
    this.cancelReason ??= reason
    if (this.fiber === undefined) this.end(interrupted)
    else interrupt(this.fiber)
  }

  /** Calls `listener` when the task ends, which must not have happened yet. Returns the way to stop listening. */
  onEnd(listener: () => void): () => void {
    ;(this.listeners ??= new Set()).add(listener)
    return () => void this.listeners?.delete(listener)
  }

  /** Waits for the end without observing it. */
  get awaitEnd(): Effect.Effect<void> {
    return Effect.async((resume) =>
      this.exit !== undefined ? resume(Effect.void) : Effect.sync(this.onEnd(() => resume(Effect.void)))
    )
  }

  /** Starts it if it is lazy and unused. */
  use(): this {
    this.onFirstUse?.()
    this.onFirstUse = undefined
    return this
  }

  /** Takes the failure, if any, off the group's hands. The caller must deliver it. */
  observe(): Exit.Exit<unknown, unknown> {
    if (this.failure !== undefined) this.group.observed(this)
    return this.exit!
  }

  /** Observes the task. Errors that an outcome has no room for are added to `surplus`, the first time only. */
  observeOutcome(surplus: Array<Held>): Outcome<unknown, unknown> {
    const exit = this.observe()
    return (this.outcome ??= Exit.isSuccess(exit)
      ? { _tag: "Succeeded", value: exit.value }
      : outcomeOf({ cause: exit.cause, site: this.site }, surplus, this.cancelReason))
  }

  /** Whether this task cannot end before `other` has. */
  encloses(other: TaskState | undefined): boolean {
    let task = other
    while (task !== undefined && task !== this) task = task.group.owner
    return task === this
  }
}

/** The state behind a task. Throws at anything else, an effect that was never started being the likely mistake. */
export const taskState = (task: Task<unknown, unknown>): TaskState => {
  if (hasProperty(task, TaskTypeId)) return task as TaskState
  throw badOption("task", "a task, as given by `yield* Task.start(...)`", task)
}
