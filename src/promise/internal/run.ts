import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { AggregateFailure } from "../../core/AggregateFailure.js"
import * as Cancellation from "../../core/Cancellation.js"
import { aggregate, errorOf, leavesOf } from "../../core/kernel.js"
import { badOption } from "../../shared/options.js"
import * as Unobserved from "../../core/Unobserved.js"

/** What every function of the promise API takes. */
export interface CallOptions {
  /** Aborting it aborts the running bodies. The call rejects with its reason once they have settled. */
  readonly signal?: AbortSignal | undefined
  /** Gets the failures that no caller can, such as a rejection after a timeout. Default: they are logged. */
  readonly onUnobserved?: ((failure: AggregateFailure<unknown>) => unknown) | undefined
}

/** Async code has one channel for failures and defects, so `errors` must list both. */
const inOneList = (failure: AggregateFailure<unknown>): AggregateFailure<unknown> =>
  failure.defects.length === 0 ? failure : new AggregateFailure({ failures: [...failure.failures, ...failure.defects] })

/** The value of an exit, or a throw of the very error in it. */
export const unwrap = <A, E>(exit: Exit.Exit<A, E>): A => {
  if (Exit.isSuccess(exit)) return exit.value
  const [first, ...rest] = leavesOf(exit.cause)
  if (first === undefined) throw new DOMException("The work was cancelled", "AbortError")
  const error = rest.length === 0 ? errorOf(first) : aggregate([{ cause: exit.cause, site: {} }])
  if (error instanceof Cancellation.Cancelled && error.reason !== undefined) throw error.reason
  throw AggregateFailure.is(error) ? inOneList(error) : error
}

/** A callback of the promise API as a handler of failures. */
export const handlerFrom =
  (callback: (failure: AggregateFailure<unknown>) => unknown) =>
  (failure: AggregateFailure<unknown>): Effect.Effect<unknown> =>
    Effect.promise(async () => callback(inOneList(failure)))

export const reportingTo = <A, E, R>(options: CallOptions, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  options.onUnobserved === undefined
    ? effect
    : Effect.provide(effect, Unobserved.layer(handlerFrom(options.onUnobserved)))

/** The token for an optional signal. */
export const tokenFor = ({
  signal
}: CallOptions): Effect.Effect<Cancellation.Token | undefined, never, Scope.Scope> => {
  if (signal === undefined) return Effect.succeed(undefined)
  if (typeof signal?.addEventListener === "function") return Cancellation.fromAbortSignal(signal)
  return Effect.die(badOption("signal", "an AbortSignal", signal))
}

/** Runs an effect as a promise. */
export const runPromise = async <A, E>(options: CallOptions, effect: Effect.Effect<A, E>): Promise<A> =>
  unwrap(await Effect.runPromiseExit(reportingTo(options, effect)))

/** Runs what `use` makes of the token for `options.signal`. */
export const withToken = <A, E>(
  options: CallOptions,
  use: (token: Cancellation.Token | undefined) => Effect.Effect<A, E>
): Effect.Effect<A, E> =>
  Effect.suspend(() =>
    options.signal === undefined ? use(undefined) : Effect.scoped(Effect.flatMap(tokenFor(options), use))
  )

/** An effect that is cancelled if `options.signal` aborts. */
export const guarded = <A, E>(
  options: CallOptions,
  effect: Effect.Effect<A, E>
): Effect.Effect<A, E | Cancellation.Cancelled> =>
  withToken(options, (token) => (token === undefined ? effect : Cancellation.guard(effect, token)))

/** Runs an effect as a promise, cancelling it if `options.signal` aborts. */
export const runGuarded = <A, E>(options: CallOptions, effect: Effect.Effect<A, E>): Promise<A> =>
  runPromise(options, guarded(options, effect))
