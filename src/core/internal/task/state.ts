import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import { hasProperty } from "effect/Predicate"
import type { Outcome } from "../../Outcome.js"
import { currentSite } from "../currentSite.js"
import { outcomeOf } from "../deliver.js"
import { attribute, type Held, leavesOf, type Site } from "../failure.js"
import { badOption } from "../../../shared/options.js"
import type { Origin } from "../../../shared/origin.js"
import { type AnyFiber, type Spawner } from "../spawner.js"
import { enclosingTokens, type TokenState } from "../token.js"
import { waitFor } from "../waiting.js"
import { countEnd, countStart } from "./metrics.js"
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
  readonly clock: Clock.Clock
  admit(task: TaskState): void
  ended(task: TaskState): void
  observed(task: TaskState): void
}

/** The task, or group's body, that the current fiber works for. */
export const currentTask: FiberRef.FiberRef<TaskState | undefined> = globalValue("taskwright/currentTask", () =>
  FiberRef.unsafeMake<TaskState | undefined>(undefined, { join: (parent) => parent })
)

const counters = globalValue("taskwright/taskCounters", () => ({ ids: 0, endings: 0 }))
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

/** Where and how a task was asked for. */
interface Start {
  /** Taken from the fiber that asked. */
  readonly spawner: Spawner
  readonly origin: Origin
  readonly name?: string | undefined
  readonly token?: TokenState | undefined
}

/** A task. It is plain state, since a Deferred, a Ref and a Scope for each would cost more than its fiber does. */
export class TaskState<A = unknown, E = unknown> implements Task<A, E> {
  readonly id: number
  readonly name: string | undefined
  readonly parent: Task<unknown>["parent"]
  readonly site: Site
  readonly createdAt: number
  exit: Exit.Exit<A, E> | undefined
  /** Set if it failed or died. */
  failure: Held<E> | undefined
  /** Its place in the order in which tasks ended. */
  endedAs = Infinity
  innerGroups: Set<Supervisor> | undefined
  /** Dropped at the end, with the starter's services. */
  private start: Start | undefined
  private lazyEffect: Effect.Effect<A, E, unknown> | undefined
  private fiber: AnyFiber | undefined
  private listeners: Set<() => void> | undefined
  private cancelReason: unknown
  private outcome: Outcome<A, E> | undefined

  constructor(
    readonly group: Supervisor,
    readonly role: Role,
    start: Start
  ) {
    const { spawner, name, origin } = (this.start = start)
    const starter = spawner.get(currentTask)
    this.id = role === "body" ? 0 : ++counters.ids
    this.name = name
    // A copy, so that a task does not keep its whole line of ancestors alive.
    this.parent = starter?.role === "body" ? starter.parent : starter && { id: starter.id, name: starter.name }
    this.site = role === "body" ? { origin } : { name, taskId: this.id, origin }
    this.createdAt = group.clock.unsafeCurrentTimeMillis()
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

  /** Ties it to its group and its token, either of which may cancel it there and then. */
  admit(): this {
    const token = this.start?.token
    this.group.admit(this)
    if (token?.isCancelled === true) this.cancel(token.reason)
    if (token === undefined || this.exit !== undefined) return this
    const stop = (reason: unknown): Effect.Effect<void> => {
      this.cancel(reason)
      return this.awaitEnd
    }
    this.onEnd(token.tie(stop))
    return this
  }

  /** Runs `effect` on a fiber of its own, unless the task has been cancelled already. */
  run(effect: Effect.Effect<A, E, unknown>): this {
    if (this.start === undefined) return this
    const { spawner, token } = this.start
    const { group, name, id } = this
    const traced =
      name === undefined
        ? effect
        : Effect.withSpan(effect, name, { attributes: { "taskwright.task.id": id }, captureStackTrace: false })
    // The task belongs to the group, so the tokens around the line that started it no longer enclose it.
    const tokens = token === undefined ? group.tokens : [...group.tokens, token]
    const own =
      this.role === "body"
        ? spawner.with(currentTask, this)
        : spawner.get(enclosingTokens) === tokens
          ? spawner.with(currentTask, this, [currentSite, this])
          : spawner.with(currentTask, this, [currentSite, this], [enclosingTokens, tokens])
    this.fiber = own.run(traced, (exit) => this.end(exit))
    if (this.role !== "body") countStart()
    return this
  }

  /** Leaves `admit` and `run` to the first `use`. */
  runOnFirstUse(effect: Effect.Effect<A, E, unknown>): this {
    this.lazyEffect = effect
    return this
  }

  /** Starts it if it is lazy and unused. */
  use(): this {
    const effect = this.lazyEffect
    if (effect !== undefined) this.admit().run(effect)
    this.lazyEffect = undefined
    return this
  }

  /** Records the exit, and tells the group and those who wait. False if it had ended already. */
  end(exit: Exit.Exit<A, E>): boolean {
    if (this.exit !== undefined) return false
    if (Exit.isFailure(exit) && leavesOf(exit.cause).length > 0) {
      this.failure = { cause: this.role === "body" ? exit.cause : attribute(exit.cause, this.site), site: this.site }
    }
    if (this.role !== "body") countEnd({ hasRun: this.fiber !== undefined, hasFailed: this.failure !== undefined })
    this.exit = this.failure === undefined ? exit : Exit.failCause(this.failure.cause)
    this.endedAs = ++counters.endings
    this.fiber = this.start = this.lazyEffect = undefined
    this.group.ended(this)
    const { listeners } = this
    this.listeners = undefined
    if (listeners !== undefined) notify(listeners)
    return true
  }

  /** Asks the task to stop, without waiting. False if it had ended already. */
  cancel(reason?: unknown): boolean {
    if (this.start === undefined) return false
    this.cancelReason ??= reason
    if (this.fiber === undefined) this.end(interrupted)
    else this.start.spawner.interrupt(this.fiber)
    return true
  }

  /** Calls `listener` when the task ends, which must not have happened yet. Returns the way to stop listening. */
  onEnd(listener: () => void): () => void {
    ;(this.listeners ??= new Set()).add(listener)
    return () => void this.listeners?.delete(listener)
  }

  /** Waits for the end without observing it. */
  get awaitEnd(): Effect.Effect<void> {
    return waitFor((resume) =>
      this.exit !== undefined ? resume(Effect.void) : Effect.sync(this.onEnd(() => resume(Effect.void)))
    )
  }

  /** Takes the failure, if any, off the group's hands. The caller must deliver it. */
  observe(): Exit.Exit<A, E> {
    if (this.failure !== undefined) this.group.observed(this)
    return this.exit!
  }

  /** Observes the task. Errors that an outcome has no room for are added to `surplus`, the first time only. */
  observeOutcome(surplus: Array<Held>): Outcome<A, E> {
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
export const taskState = <A, E>(task: Task<A, E>): TaskState<A, E> => {
  if (hasProperty(task, TaskTypeId)) return task as TaskState<A, E>
  throw badOption("task", "a task, as given by `yield* Task.start(...)`", task)
}
