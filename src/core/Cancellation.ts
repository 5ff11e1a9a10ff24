import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import type * as Scope from "effect/Scope"
import type { Invariant, NoInfer } from "effect/Types"
import type { AggregateFailure } from "./AggregateFailure.js"
import { cutByToken } from "./internal/cutShort.js"
import { reportUnobserved, conclude } from "./internal/deliver.js"
import { type Held, heldIn } from "./internal/failure.js"
import { durationMillis, oneOf } from "../shared/options.js"
import { Origin, tracedDual } from "../shared/origin.js"
import { withSpawner } from "./internal/spawner.js"
import { timedOut } from "../shared/timedOut.js"
import {
  type Cancelled,
  enclosingTokens,
  stateOf,
  type Token,
  TokenState,
  under,
  Propagation
} from "./internal/token.js"
import { awaitFiber } from "./internal/waiting.js"
import { AsyncContext } from "./internal/asyncContext.js"
import { ownEffect } from "./internal/ownEffect.js"

export { Cancelled, type Token } from "./internal/token.js"

declare const SourceTypeId: unique symbol

/** A token that its holder can also cancel. `E` is what callbacks registered on it may fail with. */
export interface Source<in out E = never> extends Token {
  readonly [SourceTypeId]: Invariant<E>
}

/** Runs a cancellation's callbacks, and returns the failures of those registered on `own`; the others have no caller. */
const runCallbacks = (
  propagation: Propagation,
  own: TokenState | undefined,
  stopAtFirst: boolean
): Effect.Effect<Array<Held>> =>
  Effect.gen(function* () {
    const held: Array<Held> = []
    for (const { token, effect, asyncContext } of propagation.callbacks.splice(0)) {
      if (stopAtFirst && held.length > 0 && token === own) continue
      const failures = yield* withSpawner((spawner) =>
        Effect.flatten(awaitFiber(under(spawner.within(asyncContext), token).spawnNow(effect)))
      )
      if (token === own) held.push(...failures)
      else yield* reportUnobserved(failures)
    }
    propagation.callbacksRun.complete()
    return held
  })

const awaitCleanup = (propagation: Propagation): Effect.Effect<void> =>
  FiberRef.getWith(enclosingTokens, (tokens) =>
    tokens.some((token) => token.propagation === propagation)
      ? Effect.void
      : Effect.all([propagation.callbacksRun.await, ...propagation.endings], { discard: true })
  )

/** A token that lives as long as the scope, and a way to cancel it from a plain callback. */
const open: Effect.Effect<[TokenState, (reason: unknown) => void], never, Scope.Scope> = withSpawner((spawner) => {
  const token = new TokenState()
  let callbacksRun: Effect.Effect<unknown> = Effect.void
  const cancelNow = (reason: unknown): void => {
    if (token.isCancelled) return
    const propagation = new Propagation(reason)
    token.propagate(propagation)
    callbacksRun = awaitFiber(spawner.spawn(runCallbacks(propagation, undefined, false)))
  }
  const close = Effect.suspend(() => {
    token.isClosed = true
    return callbacksRun
  })
  return Effect.as(
    Effect.addFinalizer(() => close),
    [token, cancelNow]
  )
})

const whileInScope = (subscribe: () => () => void): Effect.Effect<void, never, Scope.Scope> =>
  Effect.asVoid(Effect.acquireRelease(Effect.sync(subscribe), (unsubscribe) => Effect.sync(unsubscribe)))

/**
 * Makes a source. It is cancelled `after` a delay (the reason is then a `TimeoutException`), or when any token in
 * `linkedTo` is; cancelling it leaves those alone. Closing the scope drops the timer and the links without cancelling.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Cancellation } from "taskwright"
 *
 * const program = Effect.gen(function* () {
 *   const deadline = yield* Cancellation.make({ after: "50 millis" })
 *   return yield* Effect.flip(Cancellation.guard(Effect.never, deadline))
 * })
 * console.log((await Effect.runPromise(Effect.scoped(program))).message)
 * ```
 */
export const make = <E = never>(
  options: { readonly after?: Duration.DurationInput | undefined; readonly linkedTo?: Iterable<Token> | undefined } = {}
): Effect.Effect<Source<E>, never, Scope.Scope> =>
  Effect.gen(function* () {
    const [token, cancelNow] = yield* open
    for (const parent of Array.from(options.linkedTo ?? [], stateOf)) {
      yield* whileInScope(() => {
        if (parent.isCancelled) cancelNow(parent.reason)
        return parent.watch((propagation) => token.propagate(propagation))
      })
    }
    if (options.after !== undefined) {
      const millis = durationMillis("after", options.after)
      const fire = Effect.sync(() => cancelNow(timedOut(millis)))
      yield* Effect.forkScoped(Effect.interruptible(Effect.delay(fire, millis)))
    }
    return token as Token as Source<E>
  })

/**
 * Cancels the source, runs its callbacks from last to first, and returns once they and all work holding the token have
 * finished cleaning up. A second call only waits; a call from inside that work does not wait. Callbacks' failures are
 * aggregated; `onFailure: "stop"` skips the callbacks after the first that fails. A defect once the scope has closed.
 */
export const cancel = <E>(
  source: Source<E>,
  reason?: unknown,
  options: { readonly onFailure?: "continue" | "stop" | undefined } = {}
): Effect.Effect<void, AggregateFailure.Of<E>> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const token = stateOf(source)
      const stopAtFirst = oneOf("onFailure", options.onFailure ?? "continue", ["continue", "stop"]) === "stop"
      if (token.isClosed) return yield* Effect.dieMessage("Cannot cancel a source after its scope has closed")
      if (token.propagation !== undefined) return yield* restore(awaitCleanup(token.propagation))
      const propagation = new Propagation(reason)
      token.propagate(propagation)
      const held = yield* runCallbacks(propagation, token, stopAtFirst)
      yield* Effect.exit(restore(awaitCleanup(propagation)))
      // `register` holds the callbacks of a `Source<E>` to `E`.
      return yield* conclude(restore, held as Array<Held<E>>, () => Effect.void)
    })
  )

/**
 * Runs `callback` once, uninterruptibly, when the token is cancelled, or now if it already is. Closing the scope
 * unregisters it. Its failure goes to whoever called `cancel` on this very source, and otherwise to `Unobserved`.
 */
export const register = <E = never, R = never>(
  token: Source<E> | Token,
  callback: Effect.Effect<unknown, NoInfer<E>, R>
): Effect.Effect<void, never, R | Scope.Scope> => {
  const site = { origin: new Origin(register) }
  return Effect.uninterruptible(
    Effect.flatMap(Effect.context<R>(), (services) => {
      const state = stateOf(token)
      const effect = Effect.map(Effect.exit(Effect.provide(ownEffect(callback), services)), (exit) =>
        heldIn(exit, site)
      )
      const asyncContext = new AsyncContext()
      return state.isCancelled
        ? Effect.flatMap(effect, (failures) => reportUnobserved(failures))
        : whileInScope(() =>
            state.watch((propagation) => propagation.callbacks.push({ token: state, effect, asyncContext }))
          )
    })
  )
}

/** Runs `effect` until the token is cancelled; then interrupts it, waits for its cleanup and fails with `Cancelled`. */
export const guard: {
  (token: Token): <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | Cancelled, R>
  <A, E, R>(effect: Effect.Effect<A, E, R>, token: Token): Effect.Effect<A, E | Cancelled, R>
} = tracedDual(<A, E, R>(origin: Origin, effect: Effect.Effect<A, E, R>, token: Token) =>
  Effect.suspend((): Effect.Effect<A, E | Cancelled, R> => cutByToken(origin, effect, stateOf(token)))
)

/** The token as an AbortSignal, which aborts with the token's reason. Every call gives the same signal. */
export const toAbortSignal = (token: Token): AbortSignal => {
  const state = stateOf(token)
  if (state.signal === undefined) {
    const controller = new AbortController()
    state.signal = controller.signal
    if (state.isCancelled) controller.abort(state.reason)
    else state.watch((propagation) => controller.abort(propagation.reason))
  }
  return state.signal
}

/** A token that is cancelled when the signal aborts. It holds one listener on the signal, until the scope closes. */
export const fromAbortSignal = (signal: AbortSignal): Effect.Effect<Token, never, Scope.Scope> =>
  Effect.flatMap(open, ([token, cancelNow]) => {
    const onAbort = (): void => cancelNow(signal.reason)
    const listen = whileInScope(() => {
      if (signal.aborted) onAbort()
      signal.addEventListener("abort", onAbort)
      return () => signal.removeEventListener("abort", onAbort)
    })
    return Effect.as(listen, token)
  })
