import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type { AggregateFailure } from "../../core/AggregateFailure.js"
import { errorOf, leavesOf, taskState, type TaskState } from "../../core/kernel.js"
import type { Outcome } from "../../core/Outcome.js"
import * as Task from "../../core/Task.js"
import * as TaskGroup from "../../core/TaskGroup.js"
import { type Body, call } from "./call.js"
import { type CallOptions, handlerFrom, runGuarded, unwrap } from "./run.js"
import { TaskPromise } from "./taskPromise.js"

/** A task of a `group`. Awaiting it gives its value or throws its error, which observes it. */
export interface TaskHandle<out A> extends PromiseLike<A> {
  readonly status: Task.Status
  /** How it ended, which observes it. Never rejects. */
  outcome(): Promise<Outcome<A, unknown>>
  /** Aborts its signal and resolves when it has settled. */
  cancel(): Promise<void>
}

/** What the body of a `group` starts its tasks with. Starting one after the group has closed throws. */
export interface Group {
  /** Aborts when the group cancels its body. */
  readonly signal: AbortSignal
  /** Starts a task. The group waits for it, and rejects with its error unless someone awaited it. */
  start<A>(body: Body<A>, options?: { readonly name?: string | undefined }): TaskHandle<A>
  /** Fire and forget: its error goes at once to `onFailure`, or to `onUnobserved`. It is aborted when the group ends. */
  background(body: Body<unknown>, options?: BackgroundOptions): void
}

/** What background work takes. */
export interface BackgroundOptions {
  readonly name?: string | undefined
  /** Gets its failure. Default: `onUnobserved`. */
  readonly onFailure?: ((failure: AggregateFailure<unknown>) => unknown) | undefined
}

/** What `group` takes. */
export interface GroupOptions extends CallOptions, TaskGroup.Options {}

const mostRemembered = 1024

/** The task failures lately thrown into async code, from which only a bare error comes back. */
class Thrown {
  hasBodyFailed = false
  private readonly causes: Array<Cause.Cause<unknown>> = []

  /** Throws a task's failure, if it has one, or gives its value. */
  deliver<A>(task: TaskState<A>, isReceived: boolean): A {
    // A failed body awaits nothing any more, whatever may still be listening.
    if (task.failure === undefined || this.hasBodyFailed) return unwrap(task.exit!)
    if (!isReceived) task.isFailureSwallowed = true
    else if (this.causes.push(task.failure.cause) > mostRemembered) this.causes.shift()
    return unwrap(isReceived ? task.observe() : task.exit!)
  }

  /** The failure that `error` came from, so that it still names its task, and those thrown after it. */
  since(error: unknown): Array<Cause.Cause<unknown>> {
    const position = this.causes.findLastIndex((cause) => leavesOf(cause).some((leaf) => errorOf(leaf) === error))
    return position < 0 ? [Cause.fail(error)] : this.causes.slice(position)
  }
}

/** Like `catchAll`, but it also sees an error that comes after an interruption. */
const onRejection = <A>(
  effect: Effect.Effect<A, unknown>,
  toCause: (error: unknown) => Cause.Cause<unknown>
): Effect.Effect<A, unknown> =>
  Effect.uninterruptibleMask((restore) => Effect.catchAll(restore(effect), (error) => Effect.failCause(toCause(error))))

const makeGroup = (
  runtime: Runtime.Runtime<never>,
  signal: AbortSignal,
  thrown: Thrown,
  options: CallOptions
): Group => {
  const startNow = <A>(start: Effect.Effect<A, never, Task.Supervised<unknown>>): A =>
    unwrap(Runtime.runFork(runtime, start as Effect.Effect<A>).unsafePoll()!)
  const run = async <A>(effect: Effect.Effect<A, unknown>): Promise<A> =>
    unwrap(await Runtime.runPromiseExit(runtime, effect))
  const toEffect = <A>(body: Body<A>): Effect.Effect<A, unknown> => {
    const effect = call(body, { signal: options.signal })
    return onRejection(effect, (error) => thrown.since(error)[0]!)
  }
  return {
    signal,
    start<A>(body: Body<A>, { name }: { readonly name?: string } = {}): TaskHandle<A> {
      const task = startNow(Task.start(toEffect(body), { name }))
      const state = taskState(task)
      const promise = new TaskPromise(state, (isReceived) => thrown.deliver(state, isReceived))
      const handle = Object.assign(promise, {
        outcome: () => run(Task.outcome(task)),
        cancel: () => run(Task.cancel(task))
      })
      return Object.defineProperty(handle, "status", { enumerable: true, get: () => state.status }) as typeof handle &
        TaskHandle<A>
    },
    background(body, { name, onFailure } = {}) {
      startNow(Task.background(toEffect(body), { name, onFailure: onFailure && handlerFrom(onFailure) }))
    }
  }
}

/**
 * Runs `body` and resolves to its value once it and every task it started have settled. It rejects with an
 * `AggregateFailure` of the body's error and every error that nobody awaited. A failing body aborts the tasks.
 *
 * @example
 * ```ts
 * import { group } from "taskwright/promise"
 *
 * const page = await group(async ({ start }) => {
 *   const user = start((signal) => fetch("https://example.com/user", { signal }), { name: "user" })
 *   const orders = start((signal) => fetch("https://example.com/orders", { signal }), { name: "orders" })
 *   return [(await user).status, (await orders).status]
 * })
 * console.log(page)
 * ```
 */
export const group = <A>(body: (group: Group) => PromiseLike<A> | A, options: GroupOptions = {}): Promise<A> => {
  const thrown = new Thrown()
  let runtime: Runtime.Runtime<never>
  const runBody = call((signal) => body(makeGroup(runtime, signal, thrown, options)), { signal: options.signal })
  const main = Effect.flatMap(Effect.runtime<never>(), (inGroup) => {
    runtime = inGroup
    return onRejection(runBody, (error) => {
      thrown.hasBodyFailed = true
      // A `Promise.all` of functions that await tasks rejects with the first error, and swallows those after it.
      return thrown.since(error).reduce((left, right) => Cause.sequential(left, right))
    })
  })
  return runGuarded(options, TaskGroup.run(main, options))
}
