import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import type { Outcome } from "../../Outcome.js"
import { reportUnobserved } from "../deliver.js"
import type { Held } from "../failure.js"
import { badOption } from "../../../shared/options.js"
import type { AnyTask, ErrorOf, ValueOf } from "./model.js"
import { waitFor } from "../waiting.js"
import { currentTask, type TaskState, taskState } from "./state.js"
import { ownEffect } from "../ownEffect.js"

export type StateOf<T> = TaskState<ValueOf<T>, ErrorOf<T>>

/** The state of a task about to be waited for, started if it is lazy. */
export const useOne = <T extends AnyTask>(task: T): StateOf<T> => (taskState(task) as StateOf<T>).use()

export const useAll = <T extends AnyTask>(tasks: Iterable<T>): Array<StateOf<T>> => Array.from(tasks, useOne)

/** `useAll` for waits that need at least one task. */
export const useSome = <T extends AnyTask>(tasks: Iterable<T>): Array<StateOf<T>> => {
  const states = useAll(tasks)
  if (states.length === 0) throw badOption("tasks", "at least one task", states)
  return states
}

/** Calls `onReady` once, when `count` of the tasks have ended. Returns the way to stop watching before that. */
export const watchFor = (tasks: ReadonlyArray<TaskState>, count: number, onReady: () => void): (() => void) => {
  const running = tasks.filter((task) => task.exit === undefined)
  let left = count - (tasks.length - running.length)
  const stops = left <= 0 ? [] : running.map((task) => task.onEnd(() => --left === 0 && (stop(), onReady())))
  const stop = (): void => stops.forEach((one) => one())
  if (left <= 0) onReady()
  return stop
}

/** Waits until `count` of the tasks have ended, observing none. */
export const awaitEnded = (tasks: ReadonlyArray<TaskState>, count: number): Effect.Effect<void> =>
  waitFor((resume) => watchFor(tasks, count, () => resume(Effect.void)))

/** The task that ended first. */
export const earliest = <S extends TaskState>(tasks: ReadonlyArray<S>): S =>
  tasks.reduce((first, task) => (task.endedAs < first.endedAs ? task : first))

/** Cancels the tasks and waits for their cleanup, except for any that the caller itself is part of. */
export const cancelAll = (tasks: ReadonlyArray<TaskState>, reason?: unknown): Effect.Effect<void> =>
  FiberRef.getWith(currentTask, (caller) => {
    for (const task of tasks) task.cancel(reason)
    const others = tasks.filter((task) => !task.encloses(caller))
    return awaitEnded(others, others.length)
  })

/** Observes tasks that have ended and calls `next` with their outcomes in the same step, so none is taken and dropped. */
export const withOutcomes = <A, E, B, E2, R>(
  tasks: ReadonlyArray<TaskState<A, E>>,
  next: (outcomes: Array<Outcome<A, E>>) => Effect.Effect<B, E2, R>
): Effect.Effect<B, E2, R> =>
  Effect.suspend(() => {
    const surplus: Array<Held> = []
    const outcomes = tasks.map((task) => task.observeOutcome(surplus))
    if (surplus.length > 0) tasks[0]!.group.spawner.spawn(reportUnobserved(surplus))
    return ownEffect(next(outcomes))
  })
