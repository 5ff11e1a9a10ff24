import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import { AggregateFailure } from "../AggregateFailure.js"
import type { Outcome } from "../Outcome.js"
import { currentSite } from "./currentSite.js"
import { errorOf, type Failures, flatten, type Held, leavesOf } from "./failure.js"
import { type Handler, report } from "./unobserved.js"
import type { Restore } from "./waiting.js"

/** An aggregate of the errors `E`, or of those inside them. */
export type Aggregate<E> = AggregateFailure<AggregateFailure.Member<E>>

/** One aggregate of everything held, or undefined if that is only interruptions. */
export const aggregate = <E>(held: Iterable<Held<E>>, distinct?: boolean): Aggregate<E> | undefined => {
  // `flatten` does to the errors what `Member` does to their type.
  const parts = flatten(held, distinct) as Failures<AggregateFailure.Member<E>>
  return parts.failures.length + parts.defects.length === 0 ? undefined : new AggregateFailure(parts)
}

/** An aggregate as a cause: a defect if it holds one. */
export const causeOf = <E>(failure: AggregateFailure<E>): Cause.Cause<AggregateFailure<E>> =>
  failure.defects.length > 0 ? Cause.die(failure) : Cause.fail(failure)

/** Hands everything held to `Unobserved`, naming the item or task that the current fiber works on. */
export const reportUnobserved = (held: Iterable<Held>, distinct?: boolean): Effect.Effect<void> =>
  FiberRef.getWith(currentSite, ({ site }) => {
    const failure = aggregate(held, distinct)
    return failure === undefined ? Effect.void : report(aggregate([{ cause: causeOf(failure), site }])!)
  })

/** Hands a failure to a user's handler. If the handler fails, both go to `Unobserved`. */
export const handOver = <E, R = never>(
  held: Held<E>,
  handler: Handler<Aggregate<E>, R>
): Effect.Effect<unknown, never, R> => {
  const failure = aggregate([held])
  if (failure === undefined) return Effect.void
  return Effect.catchAllCause(
    Effect.suspend(() => handler(failure)),
    (cause) => reportUnobserved([held, { cause, site: held.site }])
  )
}

/**
 * Continues with `next` unless an interruption is waiting outside the mask. Effect would then drop any error on its way
 * up, so what is held goes to `Unobserved` instead.
 */
export const unlessInterrupted = <A, E, R>(
  restore: Restore,
  held: Iterable<Held>,
  next: () => Effect.Effect<A, E, R>,
  distinct?: boolean
): Effect.Effect<A, E, R> =>
  Effect.flatMap(Effect.exit(restore(Effect.void)), (interruption) =>
    Exit.isSuccess(interruption)
      ? next()
      : Effect.zipRight(reportUnobserved(held, distinct), Effect.failCause(interruption.cause))
  )

/** Raises what is held as one aggregate, or runs `otherwise` if nothing is. */
export const raiseAll = <X, A, E, R>(
  held: Iterable<Held<X>>,
  otherwise: () => Effect.Effect<A, E, R>,
  distinct?: boolean
): Effect.Effect<A, E | AggregateFailure.Of<X>, R> => {
  const failure = aggregate(held, distinct)
  // `Of<never>` is `never`: with no expected error in it, an aggregate is raised as a defect.
  return failure === undefined ? otherwise() : Effect.failCause(causeOf(failure) as Cause.Cause<AggregateFailure.Of<X>>)
}

/** Ends supervised work: `raiseAll`, unless an interruption is waiting. */
export const conclude = <X, A, E, R>(
  restore: Restore,
  held: Iterable<Held<X>>,
  otherwise: () => Effect.Effect<A, E, R>,
  distinct?: boolean
): Effect.Effect<A, E | AggregateFailure.Of<X>, R> =>
  unlessInterrupted(restore, held, () => raiseAll(held, otherwise, distinct), distinct)

export const cancelled = (reason: unknown): Outcome<never> =>
  reason === undefined ? { _tag: "Cancelled" } : { _tag: "Cancelled", reason }

/** A cause as an outcome. `Failed` has room for one error: any more are added to `surplus`, for `reportUnobserved`. */
export const outcomeOf = <E>(held: Held<E>, surplus: Array<Held>, reason?: unknown): Outcome<never, E> => {
  const [first, ...rest] = leavesOf(held.cause)
  if (first === undefined) return cancelled(reason)
  if (first._tag === "Die" || Cause.isDie(held.cause))
    return { _tag: "Died", defect: rest.length === 0 ? errorOf(first) : aggregate([held]) }
  for (const cause of rest) surplus.push({ cause, site: held.site })
  return { _tag: "Failed", error: Cause.originalError(first.error) }
}
