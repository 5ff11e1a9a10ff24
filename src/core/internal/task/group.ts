import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { Held } from "../failure.js"
import type { Spawner } from "../spawner.js"
import { enclosingTokens, type TokenState } from "../token.js"
import { Completion } from "../waiting.js"
import type { Supervisor, TaskState } from "./state.js"
import { watchingScope } from "./stuckScopes.js"
import { Warnings } from "./warnings.js"

/** What a group does with a task's failure: keeps it, also cancels the rest, or hands it to a function. */
type OnFailure = "continue" | "cancel" | ((held: Held) => Effect.Effect<unknown>)

/** The tasks of one group, and the failures that nobody has taken from it. It forgets every other task. */
export class Group implements Supervisor {
  /** Completes when the last task has ended. */
  readonly closed: Completion = new Completion()
  readonly clock: Clock.Clock
  readonly tokens: ReadonlyArray<TokenState>
  isDraining = false
  isCancelling = false

  private readonly live = new Set<TaskState>()
  /** Tasks with a `failure` or an `interruption`. */
  private readonly unobserved = new Set<TaskState>()
  private awaited = 0
  private handlersRunning = 0
  private bodyServices: Context.Context<never> | undefined
  private madeWarnings: Warnings | undefined

  constructor(
    readonly spawner: Spawner,
    readonly owner: TaskState | undefined,
    private readonly onFailure: OnFailure
  ) {
    this.clock = spawner.clock
    this.tokens = spawner.get(enclosingTokens)
  }

  get members(): Array<TaskState> {
    return [...this.live, ...this.unobserved]
  }

  /** What nobody observed: the failures that the group raises, and what is no reason to fail and can only be reported. */
  get leftOver(): { readonly toRaise: Array<Held>; readonly toReport: Array<Held> } {
    const tasks = [...this.unobserved]
    const failures = tasks.flatMap((task) => task.failure ?? [])
    const interruptions = tasks.flatMap((task) => task.interruption ?? [])
    return tasks.some((task) => task.failure !== undefined && (!task.isFailureSwallowed || this.isFatal(task)))
      ? { toRaise: failures, toReport: interruptions }
      : { toRaise: [], toReport: [...failures, ...interruptions] }
  }

  admit(task: TaskState): void {
    if (this.closed.isDone) throw new Error(`Cannot start a task${at(task)}: its group has closed`)
    this.live.add(task)
    if (isAwaited(task)) this.awaited++
    if (this.awaited === 0 || (this.isCancelling && task.role !== "background")) task.cancel()
  }

  /** Looks out for a Scope or a Layer, opened inside the group, that waits for the task. */
  watch<A, E, R>(task: TaskState, effect: Effect.Effect<A, E, R>, starter: Spawner): Effect.Effect<A, E, R> {
    if (task.role === "body") this.bodyServices = starter.services
    if (starter.services === this.bodyServices) return effect
    if (this.bodyServices !== undefined) this.warnings.watchLayers()
    const scope = scopeOf(starter)
    if (scope === undefined || scope === scopeOf(this.spawner)) return effect
    return watchingScope(scope, effect, (closing) => {
      task.scopeClosing = closing
      // If it had closed already, the task is told on its own fiber, and nobody waits.
      if (!task.runsOn(closing.fiber)) this.warnings.outlivingScope.add(task)
    })
  }

  ended(task: TaskState): void {
    if (!this.live.delete(task)) return
    this.madeWarnings?.forget(task)
    if (task.role === "body") this.isDraining = true
    const wasLastAwaited = isAwaited(task) && --this.awaited === 0
    if (task.role !== "background" && (task.failure ?? task.interruption) !== undefined) this.hold(task)
    else if (task.role === "body" && task.status === "cancelled") this.cancel()
    if (wasLastAwaited) for (const other of [...this.live]) other.cancel()
    this.closeIfDone()
  }

  observed(task: TaskState): void {
    // A failure that cancelled the group is the group's to raise: it has no value to give instead.
    if (this.isFatal(task)) return
    this.unobserved.delete(task)
    this.madeWarnings?.forget(task)
  }

  /** Asks the tasks to stop, and refuses new ones their start. Background ones go last: the others' cleanup may need them. */
  cancel(): void {
    if (this.isCancelling) return
    this.isCancelling = true
    for (const task of [...this.live]) if (task.role !== "background") task.cancel()
    if (this.live.size > 0) this.warnings.cancelling.add()
  }

  private get warnings(): Warnings {
    return (this.madeWarnings ??= new Warnings(this))
  }

  private isFatal({ role, failure }: TaskState): boolean {
    if (failure === undefined || typeof this.onFailure === "function") return false
    return role === "body" || this.onFailure === "cancel" || Cause.isDie(failure.cause)
  }

  private hold(task: TaskState): void {
    const { onFailure } = this
    this.unobserved.add(task)
    if (this.isFatal(task)) return this.cancel()
    if (typeof onFailure !== "function") return this.warnings.unobserved.add(task)
    // Whoever is joining the task gets a turn to observe it first.
    const handle = Effect.flatMap(Effect.yieldNow(), () =>
      this.unobserved.delete(task) ? onFailure(task.failure ?? task.interruption!) : Effect.void
    )
    this.handlersRunning++
    this.spawner.spawn(handle, () => {
      this.handlersRunning--
      this.closeIfDone()
    })
  }

  private closeIfDone(): void {
    if (this.live.size > 0 || this.handlersRunning > 0) return
    this.madeWarnings?.clear()
    this.closed.complete()
  }
}

const isAwaited = (task: TaskState): boolean => task.role === "body" || task.role === "foreground"

const scopeOf = (spawner: Spawner): Scope.Scope | undefined =>
  Context.getOrElse(spawner.services, Scope.Scope, () => undefined)

const at = (task: TaskState): string => (task.origin === undefined ? "" : ` at ${task.origin}`)
