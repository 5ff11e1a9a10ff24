import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { dual } from "effect/Function"
import { isTagged } from "effect/Predicate"
import type { ExcludeTag, ExtractTag, Tags } from "effect/Types"
import { errorOf, type Failure, type Failures, flatten, isAggregate, leavesOf } from "./internal/failure.js"
import { pretty } from "./internal/pretty.js"
import { report } from "./internal/unobserved.js"

export type { Failure, Place } from "./internal/failure.js"

type Inside<X> = X extends AggregateFailure<infer E> ? E : never
type Beside<X> = Exclude<X, AggregateFailure<unknown>>
type WithoutTag<X, K extends Tags<Inside<X>>, E2> = AggregateFailure.Of<ExcludeTag<Inside<X>, K> | E2> | Beside<X>
type Without<X, Handled> = AggregateFailure.Of<Exclude<Inside<X>, Handled>> | Beside<X>
// These functions take errors out of a type by tag or by guard. As with `Effect.catchTag`, no compiler can check that.
type AnyEffect = Effect.Effect<unknown, unknown, unknown>
type Restore = (effect: AnyEffect) => AnyEffect

/**
 * Every failure of a group, a loop or a retry, each with its item or task and the line that started it. One that holds
 * a defect is raised as a defect, still holding the rest. Its `message` is the tree that `pretty` draws.
 */
export class AggregateFailure<out E> extends Error {
  /** The tag, for `Effect.catchTag`. */
  readonly _tag = "AggregateFailure"
  /** The expected errors, with their places. */
  readonly failures: ReadonlyArray<Failure<E>>
  /** Bugs: thrown exceptions, `Effect.die` and failed cleanup. */
  readonly defects: ReadonlyArray<Failure<unknown>>
  /** The `error` of each of `failures`. */
  readonly errors: ReadonlyArray<E>

  constructor(parts: {
    readonly failures?: ReadonlyArray<Failure<E>>
    readonly defects?: ReadonlyArray<Failure<unknown>>
  }) {
    // The frames here would be the runtime's own; the origins inside say more.
    const limit = Error.stackTraceLimit
    Error.stackTraceLimit = 0
    super()
    Error.stackTraceLimit = limit
    delete this.stack
    this.failures = parts.failures ?? []
    this.defects = parts.defects ?? []
    this.errors = this.failures.map((failure) => failure.error)
  }

  static {
    // Drawn on demand, since most aggregates are merged into another and never printed.
    const derived = (key: string, get: (self: Error & Failures) => string): PropertyDescriptor => ({
      configurable: true,
      get(this: Error & Partial<Failures>) {
        return this.failures === undefined ? "" : get(this as Error & Failures)
      },
      set(this: Error, value: unknown) {
        Object.defineProperty(this, key, { value, writable: true, configurable: true })
      }
    })
    Object.defineProperties(this.prototype, {
      name: { value: "AggregateFailure", writable: true, configurable: true },
      message: derived("message", pretty),
      stack: derived("stack", (self) => `${self.name}: ${self.message}`)
    })
  }

  /** Whether a value, such as a rejection or a defect, is an aggregate. */
  static is(value: unknown): value is AggregateFailure<unknown> {
    return isAggregate(value)
  }

  /** Draws the failures as a tree, grouping repeats: at most 20 causes, with 5 places each. Safe for a terminal. */
  static pretty(self: AggregateFailure<unknown>): string {
    return pretty(self)
  }

  /**
   * Runs `handler` on each failure with this tag, in order, and removes the tag from the error type. If no failure
   * remains, the result is the first handler's value; otherwise the rest are raised, with any the handler added.
   */
  static readonly catchTag: {
    <X, const K extends Tags<Inside<X>>, B, E2, R2>(
      tag: K,
      handler: (error: ExtractTag<Inside<X>, K>, failure: Failure<ExtractTag<Inside<X>, K>>) => Effect.Effect<B, E2, R2>
    ): <A, R>(self: Effect.Effect<A, X, R>) => Effect.Effect<A | B, WithoutTag<X, K, E2>, R | R2>
    <A, X, R, const K extends Tags<Inside<X>>, B, E2, R2>(
      self: Effect.Effect<A, X, R>,
      tag: K,
      handler: (error: ExtractTag<Inside<X>, K>, failure: Failure<ExtractTag<Inside<X>, K>>) => Effect.Effect<B, E2, R2>
    ): Effect.Effect<A | B, WithoutTag<X, K, E2>, R | R2>
  } = dual(3, (self: AnyEffect, tag: string, handler: (error: unknown, failure: Failure<unknown>) => AnyEffect) =>
    recover(self, (failure) => (isTagged(failure.error, tag) ? handler(failure.error, failure) : undefined))
  )

  /**
   * Drops the failures that `isHandled` accepts and raises the rest; with none left, succeeds with `undefined`. A type
   * guard narrows the error type.
   */
  static readonly handle: {
    <X, Handled extends Inside<X>>(
      isHandled: (error: Inside<X>, failure: Failure<Inside<X>>) => error is Handled
    ): <A, R>(self: Effect.Effect<A, X, R>) => Effect.Effect<A | undefined, Without<X, Handled>, R>
    <X>(
      isHandled: (error: Inside<X>, failure: Failure<Inside<X>>) => boolean
    ): <A, R>(self: Effect.Effect<A, X, R>) => Effect.Effect<A | undefined, X, R>
    <A, X, R, Handled extends Inside<X>>(
      self: Effect.Effect<A, X, R>,
      isHandled: (error: Inside<X>, failure: Failure<Inside<X>>) => error is Handled
    ): Effect.Effect<A | undefined, Without<X, Handled>, R>
    <A, X, R>(
      self: Effect.Effect<A, X, R>,
      isHandled: (error: Inside<X>, failure: Failure<Inside<X>>) => boolean
    ): Effect.Effect<A | undefined, X, R>
  } = dual(2, (self: AnyEffect, isHandled: (error: unknown, failure: Failure<unknown>) => boolean) =>
    recover(self, (failure) => (isHandled(failure.error, failure) ? Effect.void : undefined))
  )

  /** Fails with the first original error in place of the aggregate, and hands the others to `Unobserved`. */
  static first<A, X, R>(self: Effect.Effect<A, X, R>): Effect.Effect<A, AggregateFailure.Member<X>, R> {
    return onAggregate(self, ([first, ...failures]) =>
      Effect.zipRight(
        failures.length > 0 ? report(new AggregateFailure({ failures })) : Effect.void,
        Effect.fail(first!.error)
      )
    ) as Effect.Effect<A, AggregateFailure.Member<X>, R>
  }
}

export declare namespace AggregateFailure {
  /** The error type of work whose parts fail with `E`: nested aggregates flatten, and `never` stays `never`. */
  export type Of<E> = [Member<E>] extends [never] ? never : AggregateFailure<Member<E>>
  /** The errors that `E` contributes to an aggregate: its own, or those inside it if it is one. */
  export type Member<E> = E extends AggregateFailure<infer Inner> ? Inner : E
}

const raise = (parts: Failures): Effect.Effect<never, AggregateFailure<unknown>> =>
  parts.defects.length > 0 ? Effect.die(new AggregateFailure(parts)) : Effect.fail(new AggregateFailure(parts))

/** Runs `use` uninterruptibly on the failures of an aggregate in the error channel. */
const onAggregate = (
  self: AnyEffect,
  use: (failures: ReadonlyArray<Failure<unknown>>, restore: Restore) => AnyEffect
): AnyEffect =>
  Effect.uninterruptibleMask((restore) =>
    Effect.catchAllCause(restore(self), (cause) => {
      if (!leavesOf(cause).some((leaf) => leaf._tag === "Fail" && isAggregate(errorOf(leaf)))) {
        return Effect.failCause(cause)
      }
      const parts = flatten([{ cause, site: {} }])
      return parts.defects.length > 0 || parts.failures.length === 0 ? raise(parts) : use(parts.failures, restore)
    })
  )

const recover = (self: AnyEffect, handlerFor: (failure: Failure<unknown>) => AnyEffect | undefined): AnyEffect =>
  onAggregate(self, (all, restore) =>
    Effect.gen(function* () {
      const failures: Array<Failure<unknown>> = []
      const defects: Array<Failure<unknown>> = []
      let result: Exit.Exit<unknown> | undefined
      for (const failure of all) {
        let isTaken = false
        const exit = yield* Effect.exit(
          Effect.suspend(() => {
            const handler = handlerFor(failure)
            isTaken = handler !== undefined
            return handler === undefined ? Effect.void : restore(handler)
          })
        )
        if (Exit.isSuccess(exit)) {
          if (isTaken) result ??= Exit.succeed(exit.value)
          else failures.push(failure)
          continue
        }
        // A handler that fails on purpose replaces its failure; one that crashes or is cut short has not dealt with it.
        if (!Cause.isFailure(exit.cause)) failures.push(failure)
        const added = flatten([{ cause: exit.cause, site: {} }])
        for (const record of added.failures) failures.push({ ...failure, ...record })
        for (const record of added.defects) defects.push({ ...failure, ...record })
      }
      if (result !== undefined && failures.length + defects.length === 0) return yield* result
      const interruption = yield* Effect.exit(restore(Effect.void))
      if (Exit.isSuccess(interruption)) return yield* raise({ failures, defects })
      return yield* Effect.zipRight(report(new AggregateFailure({ failures, defects })), interruption)
    })
  )
