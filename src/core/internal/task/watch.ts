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

/** Calls `onEnded` for each task as it ends, at once for those that have. Returns the way to stop watching. */
export const watchEach = (tasks: ReadonlyArray<TaskState>, onEnded: (task: TaskState) => void): (() => void) => {
  const ended = tasks.filter((task) => task.exit !== undefined).sort((a, b) => a.endedAs - b.endedAs)
  const stops = tasks.filter((task) => task.exit === undefined).map((task) => task.onEnd(() => onEnded(task)))
  for (const task of ended) onEnded(task)
  return () => stops.forEach((stop) => stop())
}

/** Calls `onReady` once, when `count` of the tasks have ended. Returns the way to stop watching. */
export const watchFor = (tasks: ReadonlyArray<TaskState>, count: number, onReady: () => void): (() => void) => {
  let left = count
  if (left === 0) onReady()
  return watchEach(tasks, () => {
    if (--left === 0) onReady()
  })
}

/** Waits until `count` of the tasks have ended, observing none. */
export const awaitEnded = (tasks: ReadonlyArray<TaskState>, count: number): Effect.Effect<void> =>
  Effect.suspend(() => {
    let stop: (() => void) | undefined
    const wait = waitFor<void>((resume) => {
      stop = watchFor(tasks, count, () => resume(Effect.void))
    })
    return Effect.ensuring(
      wait,
      Effect.sync(() => stop?.())
    )
  })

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
