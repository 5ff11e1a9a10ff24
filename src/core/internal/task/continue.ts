import * as Effect from "effect/Effect"
import type { Cancelled, Died, Failed, Outcome, Succeeded } from "../../Outcome.js"
import { oneOf } from "../../../shared/options.js"
import { Origin } from "../../../shared/origin.js"
import { createTask, type Options } from "./start.js"
import type { AnyTask, ErrorOf, Status, Supervised, Task, ValueOf } from "./model.js"
import { type TaskState, taskState } from "./state.js"
import { earliest, useAll, useSome, watchFor, withOutcomes } from "./watch.js"

interface OutcomeWhen<A, E> {
  always: Outcome<A, E>
  succeeded: Succeeded<A>
  failed: Failed<E> | Died
  cancelled: Cancelled
  notSucceeded: Failed<E> | Died | Cancelled
  notFailed: Succeeded<A> | Cancelled
  notCancelled: Succeeded<A> | Failed<E> | Died
}

/** After which endings a continuation runs. */
export type When = keyof OutcomeWhen<unknown, unknown>

const statusesWhen: Readonly<Record<When, ReadonlyArray<Status>>> = {
  always: ["succeeded", "failed", "cancelled"],
  succeeded: ["succeeded"],
  failed: ["failed"],
  cancelled: ["cancelled"],
  notSucceeded: ["failed", "cancelled"],
  notFailed: ["succeeded", "cancelled"],
  notCancelled: ["succeeded", "failed"]
}

/** Admits a task that holds no fiber until `count` of its antecedents have ended. Then `next` runs it or cancels it. */
const after = <B, E>(
  task: TaskState<B, E>,
  antecedents: ReadonlyArray<TaskState>,
  count: number,
  next: () => void
): Task<B, E> => {
  if (task.admit().exit !== undefined) return task
  const stop = watchFor(antecedents, count, next)
  if (task.exit === undefined) task.onEnd(stop)
  return task
}

/**
 * A task that runs `f` on the outcome of `task`, which observes it. If the outcome does not fit `when` (default:
 * `"always"`), the continuation is `cancelled` and observes nothing.
 */
export const continueWith = <A, E, B, E2, R, W extends When = "always">(
  task: Task<A, E>,
  f: (outcome: OutcomeWhen<A, E>[W]) => Effect.Effect<B, E2, R>,
  options?: Options & { readonly when?: W }
): Effect.Effect<Task<B, E2>, never, R | Supervised<E2>> =>
  createTask<B, E2, R>("foreground", new Origin(continueWith), options, (next) => {
    const when = oneOf<When>("when", options?.when ?? "always", Object.keys(statusesWhen) as Array<When>)
    const first = taskState(task).use()
    const body = withOutcomes([first], ([outcome]) => f(outcome as OutcomeWhen<A, E>[W]))
    return after(next, [first], 1, () => (statusesWhen[when].includes(first.status) ? next.run(body) : next.cancel()))
  })

/** A task that runs `f` on the outcomes of all the tasks, by position, once they have ended. It observes them all. */
export const continueWhenAll = <const Tasks extends ReadonlyArray<AnyTask>, B, E, R>(
  tasks: Tasks,
  f: (outcomes: { -readonly [K in keyof Tasks]: Outcome<ValueOf<Tasks[K]>, ErrorOf<Tasks[K]>> }) => Effect.Effect<
    B,
    E,
    R
  >,
  options?: Options
): Effect.Effect<Task<B, E>, never, R | Supervised<E>> =>
  createTask<B, E, R>("foreground", new Origin(continueWhenAll), options, (next) => {
    const all = useAll(tasks)
    return after(next, all, all.length, () =>
      next.run(withOutcomes(all, (outcomes) => f(outcomes as Parameters<typeof f>[0])))
    )
  })

/** A task that runs `f` on the outcome and position of the first task to end. It observes that one alone. */
export const continueWhenAny = <T extends AnyTask, B, E, R>(
  tasks: ReadonlyArray<T>,
  f: (outcome: Outcome<ValueOf<T>, ErrorOf<T>>, index: number) => Effect.Effect<B, E, R>,
  options?: Options
): Effect.Effect<Task<B, E>, never, R | Supervised<E>> =>
  createTask<B, E, R>("foreground", new Origin(continueWhenAny), options, (next) => {
    const all = useSome(tasks)
    return after(next, all, 1, () => {
      const winner = earliest(all)
      next.run(withOutcomes([winner], ([outcome]) => f(outcome!, all.indexOf(winner))))
    })
  })
