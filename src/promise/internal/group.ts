import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type { AggregateFailure } from "../../core/AggregateFailure.js"
import { taskState } from "../../core/kernel.js"
import type { Outcome } from "../../core/Outcome.js"
import * as Task from "../../core/Task.js"
import * as TaskGroup from "../../core/TaskGroup.js"
import { AwaitedFailures, type Siblings } from "./awaitedFailures.js"
import { type Body, call, type Rejection } from "./call.js"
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

type InGroup = Task.Supervised<Rejection>

/** Like `catchAll`, but it also sees an error that comes after an interruption. */
const onRejection = <A>(
  effect: Effect.Effect<A, Rejection>,
  toCause: (error: Rejection) => Cause.Cause<Rejection>
): Effect.Effect<A, Rejection> =>
  Effect.uninterruptibleMask((restore) => Effect.catchAll(restore(effect), (error) => Effect.failCause(toCause(error))))

const makeGroup = (
  runtime: Runtime.Runtime<InGroup>,
  signal: AbortSignal,
  awaited: AwaitedFailures,
  options: CallOptions
): Group => {
  const startNow = <A>(start: Effect.Effect<A, never, InGroup>): A =>
    unwrap(Runtime.runFork(runtime, start).unsafePoll()!)
  const run = async <A>(effect: Effect.Effect<A>): Promise<A> => unwrap(await Runtime.runPromiseExit(runtime, effect))
  const toEffect = <A>(body: Body<A>, siblings: Siblings): Effect.Effect<A, Rejection> => {
    const begin: Body<A> = (signal) => {
      awaited.endRun()
      return body(signal)
    }
    return onRejection(call(begin, { signal: options.signal }), (error) => awaited.taskFailed(error, siblings))
  }
  return {
    signal,
    start<A>(body: Body<A>, { name }: { readonly name?: string } = {}): TaskHandle<A> {
      const { siblings } = awaited
      const task = startNow(Task.start(toEffect(body, siblings), { name }))
      const state = taskState(task)
      const promise = new TaskPromise(state, (isReceived) => awaited.deliver(state, siblings, isReceived))
      const handle = Object.assign(promise, {
        outcome: () => run(Task.outcome(task)),
        cancel: () => run(Task.cancel(task))
      })
      return Object.defineProperty(handle, "status", { enumerable: true, get: () => state.status }) as typeof handle &
        TaskHandle<A>
    },
    background(body, { name, onFailure } = {}) {
      startNow(
        Task.background(toEffect(body, awaited.siblings), { name, onFailure: onFailure && handlerFrom(onFailure) })
      )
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
  const awaited = new AwaitedFailures()
  let runtime: Runtime.Runtime<InGroup>
  const runBody = call((signal) => body(makeGroup(runtime, signal, awaited, options)), { signal: options.signal })
  const main = Effect.flatMap(Effect.runtime<InGroup>(), (inGroup) => {
    runtime = inGroup
    return onRejection(runBody, (error) => awaited.bodyFailed(error))
  })
  return runGuarded(options, TaskGroup.run(main, options))
}
