import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import * as HashSet from "effect/HashSet"
import { hasProperty } from "effect/Predicate"
import type { Outcome } from "../../Outcome.js"
import { currentSite } from "../currentSite.js"
import { outcomeOf } from "../deliver.js"
import { attribute, type Held, leavesOf, type Site } from "../failure.js"
import { badOption } from "../../../shared/options.js"
import type { Origin } from "../../../shared/origin.js"
import { DirectScheduler } from "../schedulers.js"
import type { AnyFiber, Spawner } from "../spawner.js"
import { enclosingTokens, type TokenState } from "../token.js"
import { type Completion, waitFor } from "../waiting.js"
import { countEnd, countStart } from "./metrics.js"
import { type Status, type Supervised, type Task, TaskTypeId } from "./model.js"
import { ownEffect } from "../ownEffect.js"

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
  readonly isCancelling: boolean
  readonly closed: Completion
  readonly spawner: Spawner
  readonly tokens: ReadonlyArray<TokenState>
  readonly members: Iterable<TaskState>
  readonly clock: Clock.Clock
  admit(task: TaskState): void
  watch<A, E, R>(task: TaskState, effect: Effect.Effect<A, E, R>, starter: Spawner): Effect.Effect<A, E, R>
  ended(task: TaskState): void
  observed(task: TaskState): void
}

/** The task, or group's body, that the current fiber works for. */
export const currentTask: FiberRef.FiberRef<TaskState | undefined> = globalValue("taskwright/currentTask", () =>
  FiberRef.unsafeMake<TaskState | undefined>(undefined, { join: (parent) => parent })
)

/** The group is a service, as its type says, so that a task started through a captured context joins that context's. */
export const CurrentGroup: Context.Tag<Supervised<unknown>, Supervisor> = Context.GenericTag("taskwright/TaskGroup")

/** The group that a task started here would join. Where the services have been replaced, that of the current task. */
export const enclosingGroup = (spawner: Spawner): Supervisor | undefined =>
  Context.getOrElse(spawner.services, CurrentGroup, () => spawner.get(currentTask)?.group)

/** A Scope that has begun to close: on which fiber, and after what failure. */
export interface ScopeClosing {
  readonly fiber: AnyFiber
  readonly after: ReadonlyArray<Held>
}

const counters = globalValue("taskwright/taskCounters", () => ({ ids: 0, endings: 0 }))
const variance = { _A: (_: never) => _, _E: (_: never) => _ }

/** Signs the exit of a task that was cancelled on purpose, and so the interruption of whoever joins it. */
const canceller = FiberId.runtime(-2, 0)
const cancelledOnPurpose = Exit.failCause(Cause.interrupt(canceller))
const isOnPurpose = <E>(cause: Cause.Cause<E>): boolean => HashSet.has(Cause.interruptors(cause), canceller)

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
interface Start<R> {
  /** The fiber that asked, and a spawner taken from it. */
  readonly starter?: AnyFiber
  readonly spawner: Spawner<R>
  readonly origin: Origin
  readonly name?: string | undefined
  readonly token?: TokenState | undefined
}

/** A task. It is plain state, since a Deferred, a Ref and a Scope for each would cost more than its fiber does. */
export class TaskState<A = unknown, E = unknown, R = never> implements Task<A, E> {
  readonly id: number
  readonly name: string | undefined
  readonly parent: Task<unknown>["parent"]
  readonly site: Site
  readonly createdAt: number
  exit: Exit.Exit<A, E> | undefined
  /** Set if it failed or died. */
  failure: Held<E> | undefined
  /** Set if it was interrupted though nobody cancelled it. That fails no group, but someone must hear of it. */
  interruption: Held<never> | undefined
  /** Whether its failure was thrown to code that drops it. The group then reports it, and need not fail. */
  isFailureSwallowed = false
  /** Set once the Scope that it was started in, inside its group, has begun to close. */
  scopeClosing: ScopeClosing | undefined
  /** Its place in the order in which tasks ended. */
  endedAs = Infinity
  innerGroups: Set<Supervisor> | undefined
  /** Dropped at the end, with the starter's services. */
  start: Start<R> | undefined
  /** Starts a lazy task that is still unused. */
  onFirstUse: (() => void) | undefined
  private fiber: AnyFiber | undefined
  private listeners: Set<() => void> | undefined
  private isCancelled = false
  private cancelReason: unknown
  private outcome: Outcome<A, E> | undefined

  constructor(
    readonly group: Supervisor,
    readonly role: Role,
    start: Start<R>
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
    if (this.fiber === undefined) return this.group.closed.isDone ? "cancelled" : "waiting"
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
  run(effect: Effect.Effect<A, E, R>): this {
    if (this.start === undefined) return this
    const { spawner } = this.start
    const { group, name, id } = this
    const own = ownEffect(effect)
    const attributes = { "taskwright.task.id": id }
    const traced = name === undefined ? own : Effect.withSpan(own, name, { attributes, captureStackTrace: false })
    this.fiber = this.spawnerFor(this.start).run(group.watch(this, traced, spawner), (exit) => this.end(exit))
    if (this.role !== "body") countStart()
    return this
  }

  /** The starter's surroundings, made the task's own. */
  private spawnerFor({ spawner, token }: Start<R>): Spawner<R> {
    if (this.role === "body") return spawner.with([currentTask, this])
    const { tokens } = this.group
    const scheduler = spawner.get(FiberRef.currentScheduler)
    return spawner.with(
      [currentTask, this],
      [currentSite, this],
      // The task belongs to the group, so the tokens around the line that started it no longer enclose it.
      [enclosingTokens, token === undefined ? tokens : [...tokens, token]],
      [FiberRef.currentScheduler, DirectScheduler.mayReplace(scheduler) ? new DirectScheduler() : scheduler]
    )
  }

  /** Starts it if it is lazy and unused. */
  use(): this {
    this.onFirstUse?.()
    this.onFirstUse = undefined
    return this
  }

  /** Records the exit, and tells the group and those who wait. False if it had ended already. */
  end(exit: Exit.Exit<A, E>): boolean {
    if (this.exit !== undefined) return false
    this.exit = Exit.isSuccess(exit) ? exit : this.noteCause(exit.cause)
    if (this.role !== "body") countEnd({ hasRun: this.fiber !== undefined, hasFailed: this.failure !== undefined })
    this.endedAs = ++counters.endings
    this.fiber = this.start = this.onFirstUse = undefined
    this.group.ended(this)
    const { listeners } = this
    this.listeners = undefined
    if (listeners !== undefined) notify(listeners)
    return true
  }

  /** Asks the task to stop, without waiting. False if it had ended already. */
  cancel(reason?: unknown): boolean {
    if (this.start === undefined) return false
    this.isCancelled = true
    this.cancelReason ??= reason
    if (this.fiber === undefined) this.end(cancelledOnPurpose)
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
    return waitFor((resume) => (this.exit !== undefined ? resume(Effect.void) : this.onEnd(() => resume(Effect.void))))
  }

  /** Takes the failure, if any, off the group's hands. The caller must deliver it. */
  observe(): Exit.Exit<A, E> {
    if ((this.failure ?? this.interruption) !== undefined) this.group.observed(this)
    return this.exit!
  }

  /** Observes the task. Errors that an outcome has no room for are added to `surplus`, the first time only. */
  observeOutcome(surplus: Array<Held>): Outcome<A, E> {
    const exit = this.observe()
    return (this.outcome ??= Exit.isSuccess(exit)
      ? { _tag: "Succeeded", value: exit.value }
      : outcomeOf({ cause: exit.cause, site: this.site }, surplus, this.cancelReason))
  }

  runsOn(fiber: AnyFiber): boolean {
    return this.fiber === fiber
  }

  /** A cause as someone should hear of it: an interruption that nobody asked for becomes a defect that says so. */
  explain(cause: Cause.Cause<E>): Cause.Cause<E> {
    if (!Cause.isInterruptedOnly(cause) || this.isCancelled || this.group.isCancelling || isOnPurpose(cause))
      return cause
    // Background work is meant to end with what it serves, such as a Queue that its Scope shuts down.
    if (this.role === "body" || (this.role === "background" && this.scopeClosing !== undefined)) return cause
    const message =
      "The task was interrupted, though nobody cancelled it: something that it waited for was interrupted or shut down"
    return Cause.die(new Cause.InterruptedException(message))
  }

  private noteCause(cause: Cause.Cause<E>): Exit.Exit<never, E> {
    const { site } = this
    if (leavesOf(cause).length > 0) {
      this.failure = { cause: this.role === "body" ? cause : attribute(cause, site), site }
      return Exit.failCause(this.failure.cause)
    }
    const explained = this.explain(cause)
    if (explained !== cause) this.interruption = { cause: Cause.stripFailures(explained), site }
    return this.isCancelled ? cancelledOnPurpose : Exit.failCause(cause)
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
