import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import { hasProperty } from "effect/Predicate"
import { describeError } from "../../shared/describe.js"
import type { Held } from "./failure.js"
import { badOption } from "../../shared/options.js"
import type { Spawner } from "./spawner.js"
import { Completion } from "./waiting.js"
import type { AsyncContext } from "./asyncContext.js"

export const TokenTypeId: unique symbol = Symbol.for("taskwright/Cancellation/Token")

/** The side of a cancellation that work is given: it can be watched, and cannot cancel. */
export interface Token {
  readonly [TokenTypeId]: typeof TokenTypeId
  /** True from the moment cancelling begins. */
  readonly isCancelled: boolean
  /** What the canceller gave as the reason, if anything. */
  readonly reason: unknown
}

/** The error of work that its token cut short. */
export class Cancelled extends Data.TaggedError("Cancelled")<{ readonly reason: unknown }> {
  override get message(): string {
    return this.reason === undefined
      ? "The work was cancelled"
      : `The work was cancelled: ${describeError(this.reason)}`
  }
}

/** What work gains in its error type from the option `token`. */
export type CancelledBy<T extends Token | undefined> = NoInfer<T extends Token ? Cancelled : never>

/** The error of work that `token` has cut short. There is a token then, which the compiler cannot tell of `T`. */
export const cancelledBy = <T extends Token | undefined>(token: T | undefined): CancelledBy<T> =>
  new Cancelled({ reason: token?.reason }) as CancelledBy<T>

interface Callback {
  readonly token: TokenState
  /** Runs it, and gives its failure, if any. */
  readonly effect: Effect.Effect<Array<Held>>
  /** That of whoever registered it. */
  readonly asyncContext: AsyncContext
}

/** One cancellation as it spreads through linked tokens: what must still be run, and waited for. */
export class Propagation {
  readonly callbacks: Array<Callback> = []
  readonly callbacksRun: Completion = new Completion()
  readonly endings: Array<Effect.Effect<void>> = []

  constructor(readonly reason: unknown) {}
}

export class TokenState implements Token {
  readonly [TokenTypeId]: typeof TokenTypeId = TokenTypeId
  propagation: Propagation | undefined
  isClosed = false
  signal: AbortSignal | undefined
  private readonly watchers = new Set<(propagation: Propagation) => void>()

  get isCancelled(): boolean {
    return this.propagation !== undefined
  }

  get reason(): unknown {
    return this.propagation?.reason
  }

  /** Calls `watcher` when a token that is not yet cancelled becomes so. Returns the way to stop watching. */
  watch(watcher: (propagation: Propagation) => void): () => void {
    this.watchers.add(watcher)
    return () => void this.watchers.delete(watcher)
  }

  /** Ties work to the token: `stop` asks it to end, and the canceller waits for the effect that `stop` returns. */
  tie(stop: (reason: unknown) => Effect.Effect<void>): () => void {
    return this.watch((propagation) => propagation.endings.push(stop(propagation.reason)))
  }

  /** Marks the token cancelled and tells its watchers, newest first. */
  propagate(propagation: Propagation): void {
    if (this.propagation !== undefined) return
    this.propagation = propagation
    for (const watcher of [...this.watchers].reverse()) if (this.watchers.delete(watcher)) watcher(propagation)
  }
}

/** The state behind a token. Throws at anything else, an AbortSignal being the likely mistake. */
export const stateOf = (token: Token): TokenState => {
  if (hasProperty(token, TokenTypeId)) return token as TokenState
  throw badOption("token", "a token from Cancellation.make or Cancellation.fromAbortSignal", token)
}

/** The tokens whose cancellers wait for the current fiber, which therefore must not wait for them. */
export const enclosingTokens: FiberRef.FiberRef<ReadonlyArray<TokenState>> = globalValue(
  "taskwright/enclosingTokens",
  () => FiberRef.unsafeMake<ReadonlyArray<TokenState>>([], { join: (parent) => parent })
)

/** A spawner for work tied to `token`. */
export const under = <R>(spawner: Spawner<R>, token: TokenState | undefined): Spawner<R> =>
  token === undefined ? spawner : spawner.with([enclosingTokens, [...spawner.get(enclosingTokens), token]])
