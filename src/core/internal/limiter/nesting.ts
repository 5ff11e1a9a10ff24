import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import { currentTask, type TaskState } from "../task/state.js"
import type { Admission } from "./admission.js"
import type { DeadlockDetector } from "./deadlock.js"
import type { Permit } from "./permit.js"

/** The parts of one limiter. */
export interface LimiterParts {
  readonly admission: Admission
  readonly deadlocks: DeadlockDetector
}

/** A call that the current fiber was started under. It may have ended since. */
export interface Enclosing {
  readonly call: Call
  /** Set where async code lies in between, which may or may not await what it starts. */
  readonly isDetached?: boolean
}

/** The limited calls around the current fiber, outermost first. */
export const enclosingCalls: FiberRef.FiberRef<ReadonlyArray<Enclosing>> = globalValue(
  "taskwright/enclosingCalls",
  () => FiberRef.unsafeMake<ReadonlyArray<Enclosing>>([], { join: (parent) => parent })
)

/** One call of a limiter, with the calls of the same limiter that are queued inside it. */
export class Call {
  private queuedInside: Set<Call> | undefined
  /** For each wait under way inside this call, the tasks that it waits for. */
  private joins: Set<ReadonlySet<TaskState>> | undefined

  constructor(
    readonly limiter: LimiterParts,
    readonly permit: Permit,
    private readonly task: TaskState | undefined
  ) {}

  get isRunning(): boolean {
    return this.permit.state === "running"
  }

  /** Notes that `inner` was queued from inside this call. */
  addInner(inner: Call, isDetached: boolean): void {
    ;(this.queuedInside ??= new Set()).add(inner)
    this.limiter.deadlocks.add(this.permit, inner.permit)
    if (!isDetached && this.waitsFor(inner.task)) this.limiter.deadlocks.block(this.permit, inner.permit)
  }

  removeInner(inner: Call): void {
    if (this.queuedInside?.delete(inner) === true) this.limiter.deadlocks.remove(this.permit, inner.permit)
  }

  end(): void {
    for (const inner of this.queuedInside ?? []) this.removeInner(inner)
  }

  /** Notes that this call waits for `tasks`, until the function it returns is called. */
  join(tasks: ReadonlySet<TaskState>): () => void {
    const awaited = (): Array<Call> => [...(this.queuedInside ?? [])].filter((inner) => this.waitsFor(inner.task))
    const joins = (this.joins ??= new Set()).add(tasks)
    for (const inner of awaited()) this.limiter.deadlocks.block(this.permit, inner.permit)
    return () => {
      const before = awaited()
      joins.delete(tasks)
      for (const { task, permit } of before)
        if (!this.waitsFor(task)) this.limiter.deadlocks.unblock(this.permit, permit)
    }
  }

  /** Whether `task` is this call's own, one that it is joining, or part of a group that was opened inside either. */
  waitsFor(task: TaskState | undefined): boolean {
    if (task === this.task) return true
    if (task === undefined) return false
    for (const tasks of this.joins ?? []) if (tasks.has(task)) return true
    const isGroupInside = task.group.spawner.get(enclosingCalls).some(({ call }) => call === this)
    return isGroupInside && task.role !== "background" && this.waitsFor(task.group.owner)
  }
}

/** Runs `wait`, which ends only when all of `tasks` have, and tells the limited calls around it so. */
export const awaitingTasks = <A, E, R>(
  tasks: ReadonlyArray<TaskState>,
  wait: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => {
    const enclosing = fiber.getFiberRef(enclosingCalls)
    if (enclosing.length === 0) return wait
    const waiting = enclosing.filter(({ call }) => call.isRunning && call.waitsFor(fiber.getFiberRef(currentTask)))
    return Effect.acquireUseRelease(
      Effect.sync(() => waiting.map(({ call }) => call.join(new Set(tasks)))),
      () => wait,
      (endings) => Effect.sync(() => endings.forEach((end) => end()))
    )
  })
