import type { Covariant } from "effect/Types"

export const TaskTypeId: unique symbol = Symbol.for("taskwright/Task")
declare const SupervisedTypeId: unique symbol

/** A handle on supervised work that gives an `A` or fails with an `E`. */
export interface Task<out A, out E = never> {
  readonly [TaskTypeId]: { readonly _A: Covariant<A>; readonly _E: Covariant<E> }
  /** Unique in the process. */
  readonly id: number
  readonly name: string | undefined
  /** The task that started this one, if a task did. */
  readonly parent: { readonly id: number; readonly name: string | undefined } | undefined
  /** The user's line that started it, as `file:line:col`. */
  readonly origin: string | undefined
}

export type AnyTask = Task<unknown, unknown>
export type ValueOf<T> = T extends Task<infer A, unknown> ? A : never
export type ErrorOf<T> = T extends Task<unknown, infer E> ? E : never

/** Where a task stands. `waiting` is a continuation, lazy task or completion source whose moment has not come. */
export type Status = "waiting" | "running" | "waitingForChildren" | "succeeded" | "failed" | "cancelled"

/**
 * The requirement of an effect that starts tasks failing with `E`. Only a group meets it. Leave `Hint` out: it is there
 * for the compiler to print.
 */
export interface Supervised<out E, out Hint = "wrap this in TaskGroup.run"> {
  readonly [SupervisedTypeId]: { readonly _E: (_: never) => E; readonly _Hint: Hint }
}

/**
 * The errors of the tasks that an effect with requirements `R` may start. It is told in two steps so that a type
 * parameter counts as starting none, which lets a generic helper declare `AggregateFailure.Of<E>`.
 */
export type ChildError<R> = R extends infer S extends { readonly [SupervisedTypeId]: { readonly _Hint: unknown } }
  ? (S extends { readonly [SupervisedTypeId]: { readonly _E: (_: never) => infer E } } ? [E] : [never])[0]
  : never
