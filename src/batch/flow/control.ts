import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { AggregateFailure } from "../../core/AggregateFailure.js"
import { conclude, type Held, stateOf, type Token } from "../../core/kernel.js"
import { describeError } from "../../shared/describe.js"
import type { AnyOptions, Summary } from "./options.js"
import type { Tally } from "./tally.js"

interface Stoppable {
  halt(): void
  cancel(): void
}

/** Why and how one run stops, and the errors that are no item's. */
export class Control {
  /** Opens when no more items may start. */
  readonly stopping: Effect.Latch = Effect.unsafeMakeLatch()
  isStopping = false
  reason: Summary["stopped"]
  private isCancelling = false
  private loop: Stoppable | undefined
  private readonly held: Array<Held> = []

  constructor(private onProgress: AnyOptions["onProgress"]) {}

  /** Fails with the run's first error so far, if it has one. */
  get outcome(): Exit.Exit<void, unknown> {
    return this.held[0] === undefined ? Exit.void : Exit.failCause(this.held[0].cause)
  }

  /** Obeys the tokens while the scope is open. */
  watch({ drain, token }: AnyOptions): Effect.Effect<void, never, Scope.Scope> {
    const obey = (watched: Token | undefined, stop: () => void): Effect.Effect<unknown, never, Scope.Scope> =>
      watched === undefined
        ? Effect.void
        : Effect.acquireRelease(
            Effect.sync(() => {
              if (stateOf(watched).isCancelled) stop()
              return stateOf(watched).watch(stop)
            }),
            (unwatch) => Effect.sync(unwatch)
          )
    return Effect.all([obey(drain, () => this.drain("drained")), obey(token, () => this.cancel())], { discard: true })
  }

  attach(loop: Stoppable): void {
    this.loop = loop
    if (this.isCancelling) loop.cancel()
    else if (this.isStopping) loop.halt()
  }

  drain(reason?: Summary["stopped"]): void {
    this.reason ??= reason
    this.isStopping = true
    this.stopping.unsafeOpen()
    this.loop?.halt()
  }

  cancel(): void {
    this.isCancelling = true
    this.drain((this.reason = "cancelled"))
    this.loop?.cancel()
  }

  /** Drains the run, which will then fail. One fault, such as a lost connection, may be met by every lane. */
  fail(cause: Cause.Cause<unknown>): void {
    const text = describeError(Cause.squash(cause))
    if (!this.held.some((held) => describeError(Cause.squash(held.cause)) === text)) this.held.push({ cause, site: {} })
    this.drain()
  }

  report(tally: Tally): void {
    try {
      this.onProgress?.(tally.progress)
    } catch (defect) {
      this.onProgress = undefined
      this.fail(Cause.die(defect))
    }
  }

  /** Runs a step of setting up, such as building a layer, and gives it up if the run is stopped meanwhile. */
  unlessStopped<A, E, R>(step: Effect.Effect<A, E, R>): Effect.Effect<A | undefined, E, R> {
    return Effect.raceFirst(step, Effect.as(this.stopping.await, undefined))
  }

  /** Runs the work, then raises the run's first error as it is, and hands any others to `Unobserved`. */
  supervise<R>(work: Effect.Effect<void, unknown, R>): Effect.Effect<void, unknown, R> {
    return AggregateFailure.first(
      Effect.uninterruptibleMask((restore) =>
        Effect.flatMap(Effect.exit(restore(work)), (exit) => {
          if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) this.fail(exit.cause)
          return conclude(restore, this.held, () => exit)
        })
      )
    )
  }
}
