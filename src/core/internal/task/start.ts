import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { AggregateFailure } from "../../AggregateFailure.js"
import { reportUnobserved, handOver } from "../deliver.js"
import { Origin, originFrames } from "../../../shared/origin.js"
import { report } from "../unobserved.js"
import { createTask, type Options } from "./create.js"
import type { Supervised, Task } from "./model.js"
import { taskState } from "./state.js"

/**
 * Starts `effect` as a task of the enclosing group and returns at once. The group waits for it, and fails with its
 * failure unless someone observes that. A defect if the group has closed.
 */
export const start = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  options?: Options
): Effect.Effect<Task<A, E>, never, R | Supervised<E>> => {
  // Captured here: walking past the constructor's frame as well would add a tenth to the cost of a task.
  const trace = {}
  const limit = Error.stackTraceLimit
  Error.stackTraceLimit = originFrames
  Error.captureStackTrace?.(trace, start)
  Error.stackTraceLimit = limit
  return createTask("foreground", new Origin(trace), options, (task, admit, spawner) => {
    admit()
    task.begin(spawner, effect)
  })
}

/**
 * Fire and forget, safely: a failure or defect goes at once to `onFailure`, by default to `Unobserved`, and leaves the
 * group alone. The group does not wait for the task: it cancels it on ending.
 */
export const background = <A, E, R, R2 = never>(
  effect: Effect.Effect<A, E, R>,
  options: Options & {
    /** Runs uninterruptibly. If it fails, both failures go to `Unobserved`. */
    readonly onFailure?:
      ((failure: AggregateFailure<AggregateFailure.Member<E>>) => Effect.Effect<unknown, unknown, R2>) | undefined
  } = {}
): Effect.Effect<Task<A, E>, never, R | R2 | Supervised<never>> =>
  createTask("background", new Origin(background), options, (task, admit, spawner) => {
    const handler = (options.onFailure ?? report) as (failure: AggregateFailure<unknown>) => Effect.Effect<unknown>
    admit()
    task.begin(
      spawner,
      Effect.onError(effect, (cause) => handOver({ cause, site: task.site }, handler))
    )
  })

/**
 * A task that starts the first time something waits for it or continues from it, and runs once. If the group ends
 * first it never runs, and using it then is a defect.
 */
export const lazy = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  options?: Options
): Effect.Effect<Task<A, E>, never, R | Supervised<E>> =>
  createTask("foreground", new Origin(lazy), options, (task, admit, spawner) => {
    task.onFirstUse = () => {
      admit()
      task.begin(spawner, effect)
    }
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
  Effect.map(
    createTask<A, E>("passive", new Origin(completionSource), options, (_, admit) => admit()),
    (task) => {
      const state = taskState(task)
      const ifWaiting = (end: () => void): boolean => {
        if (state.exit !== undefined) return false
        end()
        return true
      }
      return {
        task,
        succeed: (value) => ifWaiting(() => state.end(Exit.succeed(value))),
        cancel: (reason) => ifWaiting(() => state.cancel(reason)),
        fail: (error) => {
          if (state.exit !== undefined)
            state.group.spawner.spawn(reportUnobserved([{ cause: Cause.fail(error), site: state.site }]))
          return ifWaiting(() => state.end(Exit.fail(error)))
        }
      }
    }
  )
