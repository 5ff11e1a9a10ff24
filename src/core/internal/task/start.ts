import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { Origin, originFrames } from "../../../shared/origin.js"
import type { AggregateFailure } from "../../AggregateFailure.js"
import { handOver, reportUnobserved } from "../deliver.js"
import { type Spawner, withSpawner } from "../spawner.js"
import { stateOf, type Token } from "../token.js"
import { report } from "../unobserved.js"
import type { Supervised, Task } from "./model.js"
import { enclosingGroup, type Role, TaskState } from "./state.js"
import { ownEffect } from "../ownEffect.js"

/** What every way of starting a task takes. */
export interface Options {
  /** Shown in failures and snapshots, and gives the task a span. */
  readonly name?: string | undefined
  /** Cancelling it cancels the task. With a token already cancelled, the task never runs. */
  readonly token?: Token | undefined
}

/**
 * Makes a task for the enclosing group, and gives what `begin` makes of it. Every kind of task takes the same steps,
 * each in its own time: `admit` ties it to its group and token, `run` gives it a fiber, and `end` tells the group and
 * those who wait.
 */
export const createTask = <A, E, R, Z = Task<A, E>>(
  role: Role,
  origin: Origin,
  options: Options | undefined,
  begin: (task: TaskState<A, E, R>) => Z
): Effect.Effect<Z, never, R> =>
  withSpawner((spawner: Spawner<R>, starter) => {
    const group = enclosingGroup(spawner)
    if (group === undefined) throw new Error(`Cannot start a task at ${origin.text} outside TaskGroup.run`)
    const token = options?.token === undefined ? undefined : stateOf(options.token)
    return Effect.succeed(begin(new TaskState(group, role, { starter, spawner, origin, name: options?.name, token })))
  })

/**
 * Starts `effect` as a task of the enclosing group and returns at once. The group waits for it, and fails with its
 * failure unless someone observes that. A defect if the group has closed.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Task, TaskGroup } from "taskwright"
 *
 * const total = Effect.gen(function* () {
 *   const price = yield* Task.start(Effect.succeed(40), { name: "price" })
 *   const postage = yield* Task.start(Effect.succeed(2), { name: "postage" })
 *   return (yield* Task.join(price)) + (yield* Task.join(postage))
 * })
 * console.log(await Effect.runPromise(TaskGroup.run(total)))
 * ```
 */
export const start = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  options?: Options
): Effect.Effect<Task<A, E>, never, R | Supervised<E>> => {
  // Captured here: walking past the constructor's frame as well would add a twentieth to the cost of a task.
  const trace = {}
  const limit = Error.stackTraceLimit
  Error.stackTraceLimit = originFrames
  Error.captureStackTrace?.(trace, start)
  Error.stackTraceLimit = limit
  return createTask<A, E, R>("foreground", new Origin(trace), options, (task) => task.admit().run(effect))
}

/**
 * Fire and forget, safely: a failure or defect goes at once to `onFailure`, by default to `Unobserved`, and leaves the
 * group alone. The group does not wait for the task: it cancels it on ending, after the other tasks.
 */
export const background = <A, E, R, R2 = never>(
  effect: Effect.Effect<A, E, R>,
  options: Options & {
    /** Runs uninterruptibly. If it fails, both failures go to `Unobserved`. */
    readonly onFailure?:
      ((failure: AggregateFailure<AggregateFailure.Member<E>>) => Effect.Effect<unknown, unknown, R2>) | undefined
  } = {}
): Effect.Effect<Task<A, E>, never, R | R2 | Supervised<never>> =>
  createTask<A, E, R | R2>("background", new Origin(background), options, (task) =>
    task
      .admit()
      .run(
        Effect.onError(ownEffect(effect), (cause) =>
          handOver<E, R2>({ cause: task.explain(cause), site: task.site }, options.onFailure ?? report)
        )
      )
  )

/**
 * A task that starts the first time something waits for it or continues from it, and runs once. If the group ends
 * first it never runs, and using it then is a defect.
 */
export const lazy = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  options?: Options
): Effect.Effect<Task<A, E>, never, R | Supervised<E>> =>
  createTask<A, E, R>("foreground", new Origin(lazy), options, (task) => {
    task.onFirstUse = () => task.admit().run(effect)
    return task
  })

/** A task and the plain functions that end it. Each returns false if the task had ended already. */
export interface CompletionSource<in out A, in out E = never> {
  readonly task: Task<A, E>
  readonly succeed: (value: A) => boolean
  /** An error that comes too late goes to `Unobserved`. */
  readonly fail: (error: E) => boolean
  readonly cancel: (reason?: unknown) => boolean
}

/** A task to end from a callback. It does not keep its group open: one still waiting at the end is cancelled. */
export const completionSource = <A, E = never>(
  options?: Options
): Effect.Effect<CompletionSource<A, E>, never, Supervised<E>> =>
  createTask<A, E, never, CompletionSource<A, E>>("passive", new Origin(completionSource), options, (task) => ({
    task: task.admit(),
    succeed: (value) => task.end(Exit.succeed(value)),
    cancel: (reason) => task.cancel(reason),
    fail: (error) => {
      if (task.end(Exit.fail(error))) return true
      task.group.spawner.spawn(reportUnobserved([{ cause: Cause.fail(error), site: task.site }]))
      return false
    }
  }))
