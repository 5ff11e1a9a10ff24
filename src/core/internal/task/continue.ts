import * as Effect from "effect/Effect"
import type { Cancelled, Died, Failed, Outcome, Succeeded } from "../../Outcome.js"
import { oneOf } from "../../../shared/options.js"
import { Origin } from "../../../shared/origin.js"
import { createTask, type Options } from "./create.js"
import type { Status, Supervised, Task } from "./model.js"
import type { TaskState } from "./state.js"
import type { AnyTask, ErrorOf, ValueOf } from "./wait.js"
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

type AnyEffect = Effect.Effect<unknown, unknown, unknown>

interface Trigger {
  readonly antecedents: ReadonlyArray<TaskState>
  readonly count: number
  readonly skips?: () => boolean
  readonly run: () => AnyEffect
}

/** A task that holds no fiber until `count` of its antecedents have ended. */
const continuation = <B, E>(
  origin: Origin,
  options: Options | undefined,
  trigger: () => Trigger
): Effect.Effect<Task<B, E>> =>
  createTask("foreground", origin, options, (task, admit, spawner) => {
    const { antecedents, count, skips, run } = trigger()
    admit()
    if (task.exit !== undefined) return
    const stop = watchFor(antecedents, count, () => {
      if (skips?.() === true) task.cancel()
      else task.begin(spawner, Effect.suspend(run))
    })
    if (task.exit === undefined) task.onEnd(stop)
  })

/**
 * A task that runs `f` on the outcome of `task`, which observes it. If the outcome does not fit `when` (default:
 * `"always"`), the continuation is `cancelled` and observes nothing.
 */
export const continueWith = <A, E, B, E2, R, W extends When = "always">(
  task: Task<A, E>,
  f: (outcome: OutcomeWhen<A, E>[W]) => Effect.Effect<B, E2, R>,
  options?: Options & { readonly when?: W }
): Effect.Effect<Task<B, E2>, never, R | Supervised<E2>> =>
  continuation(new Origin(continueWith), options, () => {
    const statuses =
      statusesWhen[oneOf<When>("when", options?.when ?? "always", Object.keys(statusesWhen) as Array<When>)]
    const antecedents = useAll([task])
    return {
      antecedents,
      count: 1,
      skips: () => !statuses.includes(antecedents[0]!.status),
      run: () => withOutcomes(antecedents, ([outcome]) => f(outcome as OutcomeWhen<A, E>[W]))
    }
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
  continuation(new Origin(continueWhenAll), options, () => {
    const antecedents = useAll(tasks)
    return {
      antecedents,
      count: antecedents.length,
      run: () => withOutcomes(antecedents, (outcomes) => f(outcomes as never))
    }
  })

/** A task that runs `f` on the outcome and position of the first task to end. It observes that one alone. */
export const continueWhenAny = <T extends AnyTask, B, E, R>(
  tasks: ReadonlyArray<T>,
  f: (outcome: Outcome<ValueOf<T>, ErrorOf<T>>, index: number) => Effect.Effect<B, E, R>,
  options?: Options
): Effect.Effect<Task<B, E>, never, R | Supervised<E>> =>
  continuation(new Origin(continueWhenAny), options, () => {
    const antecedents = useSome(tasks)
    const run = (): AnyEffect => {
      const winner = earliest(antecedents)
      return withOutcomes([winner], ([outcome]) => f(outcome as never, antecedents.indexOf(winner)))
    }
    return { antecedents, count: 1, run }
  })
