import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import type { AggregateFailure } from "../../AggregateFailure.js"
import type { Outcome } from "../../Outcome.js"
import { timeout } from "../../Policy.js"
import { aggregate, raiseAll } from "../deliver.js"
import type { Failure } from "../failure.js"
import { durationMillis } from "../../../shared/options.js"
import { timedOut } from "../../../shared/timedOut.js"
import type { AnyTask, ErrorOf, Status, ValueOf } from "./model.js"
import { taskState } from "./state.js"
import {
  awaitEnded,
  cancelAll,
  earliest,
  type StateOf,
  useAll,
  useOne,
  useSome,
  watchFor,
  withOutcomes
} from "./watch.js"
import { Outbox, streamUsing } from "../outbox.js"
import { awaitingTasks } from "../limiter/nesting.js"

const afterEnd = <T extends AnyTask, A, E>(
  task: T,
  next: (state: StateOf<T>) => Effect.Effect<A, E>
): Effect.Effect<A, E> =>
  Effect.suspend(() => {
    const state = useOne(task)
    return state.exit === undefined
      ? Effect.flatMap(awaitingTasks([state], state.awaitEnd), () => next(state))
      : next(state)
  })

/**
 * Waits for the task and gives its value or raises its error, which observes it. An error that then reaches a group or
 * a loop still names this task. Joining a cancelled task interrupts the caller; `outcome` does not.
 */
export const join = <T extends AnyTask>(task: T): Effect.Effect<ValueOf<T>, ErrorOf<T>> =>
  afterEnd(task, (state) => state.observe())

/** Waits for the task and tells how it ended, which observes it. Never fails. */
export const outcome = <T extends AnyTask>(task: T): Effect.Effect<Outcome<ValueOf<T>, ErrorOf<T>>> =>
  afterEnd(task, (state) => withOutcomes([state], ([only]) => Effect.succeed(only!)))

/** Where the task stands now. It neither waits, nor observes a failure, nor starts a lazy task. */
export const status = (task: AnyTask): Effect.Effect<Status> => Effect.sync(() => taskState(task).status)

/**
 * Interrupts the task and returns when its cleanup has finished. Cancelling again only waits, and a task that cancels
 * itself does not wait. It observes nothing: a failure, before or during cleanup, stays with the group.
 */
export const cancel = (task: AnyTask, reason?: unknown): Effect.Effect<void> =>
  Effect.suspend(() => cancelAll([taskState(task)], reason))

/**
 * Waits for every task, observes them all, and gives their values by position. It fails with all their failures; if
 * none failed but one was cancelled, it interrupts the caller.
 */
export const whenAll = <const Tasks extends ReadonlyArray<AnyTask>>(
  tasks: Tasks
): Effect.Effect<{ -readonly [K in keyof Tasks]: ValueOf<Tasks[K]> }, AggregateFailure.Of<ErrorOf<Tasks[number]>>> =>
  Effect.suspend(() => {
    const states = useAll<Tasks[number]>(tasks)
    return Effect.flatMap(awaitingTasks(states, awaitEnded(states, states.length)), () => {
      const exits = states.map((state) => state.observe())
      const held = states.flatMap((state) => state.failure ?? [])
      // With nothing held, an exit that is no success is a cancellation.
      const values = exits.filter(Exit.isSuccess).map((exit) => exit.value)
      const cancelled = exits.find(Exit.isFailure)
      return raiseAll(
        held,
        () =>
          cancelled
            ? Exit.failCause(Cause.stripFailures(cancelled.cause))
            : Exit.succeed(values as { -readonly [K in keyof Tasks]: ValueOf<Tasks[K]> }),
        true
      )
    })
  })

/**
 * Gives the first task to end, however it ended, and observes none: join it. The others stay supervised, and their
 * failures still surface. `cancelLosers` cancels them and waits for their cleanup. A defect if there are no tasks.
 */
export const whenAny = <T extends AnyTask>(
  tasks: ReadonlyArray<T>,
  options: { readonly cancelLosers?: boolean | undefined } = {}
): Effect.Effect<T> =>
  Effect.suspend(() => {
    const states = useSome(tasks)
    return Effect.flatMap(awaitEnded(states, 1), () =>
      Effect.as(options.cancelLosers === true ? cancelAll(states) : Effect.void, earliest(states) as AnyTask as T)
    )
  })

/** The tasks, in the order they end. It observes none: join each. */
export const whenEach = <T extends AnyTask>(tasks: ReadonlyArray<T>): Stream.Stream<T> =>
  Stream.suspend(() => {
    const ended = new Outbox<T>()
    const states = useAll(tasks)
    const watch = Effect.sync(() =>
      states
        .toSorted((a, b) => a.endedAs - b.endedAs)
        .map((task) => watchFor([task], 1, () => ended.push(task as AnyTask as T)))
    )
    return streamUsing(
      watch,
      (stops) => Effect.sync(() => stops.forEach((stop) => stop())),
      () => Stream.take(ended.stream(Effect.void), states.length)
    )
  })

/** What `harvest` gathered, each list in the order of the tasks. */
export interface Harvest<T extends AnyTask> {
  readonly values: ReadonlyArray<ValueOf<T>>
  readonly failures: ReadonlyArray<Failure<AggregateFailure.Member<ErrorOf<T>>>>
  /** The tasks that were cancelled before they had a result. */
  readonly cutOff: ReadonlyArray<T>
  /** Whether the deadline came before the last task ended. */
  readonly timedOut: boolean
}

/**
 * Takes what the tasks give within `deadline` from now, then cancels the rest and waits for their cleanup. It observes
 * the failures it returns; a defect stays with the group.
 */
export const harvest = <T extends AnyTask>(
  tasks: ReadonlyArray<T>,
  deadline: Duration.DurationInput
): Effect.Effect<Harvest<T>> =>
  Effect.gen(function* () {
    const millis = durationMillis("deadline", deadline)
    const states = useAll(tasks)
    yield* Effect.ignore(timeout(awaitEnded(states, states.length), millis))
    const late = states.filter((state) => state.exit === undefined)
    if (late.length > 0) yield* cancelAll(late, timedOut(millis))
    const exits = states.filter((state) => state.exit !== undefined).map((state) => state.observe())
    const held = states.flatMap((state) => state.failure ?? [])
    return {
      values: exits.filter(Exit.isSuccess).map((exit) => exit.value),
      failures: aggregate(held, true)?.failures ?? [],
      cutOff: tasks.filter((task) => taskState(task).status === "cancelled"),
      timedOut: late.length > 0
    }
  })
