import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { identity } from "effect/Function"
import * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Cancellation from "../../core/Cancellation.js"
import { AsyncContext, handOver } from "../../core/kernel.js"
import { durationMillis } from "../../shared/options.js"
import { Origin } from "../../shared/origin.js"
import * as Task from "../../core/Task.js"
import * as Unobserved from "../../core/Unobserved.js"
import type { Body } from "./call.js"
import type { BackgroundOptions } from "./group.js"
import { type CallOptions, handlerFrom, reportingTo, tokenFor, unwrap } from "./run.js"

/** Async code, or an effect that needs only the runtime's services. */
export type Runnable<A, R> = Body<A> | Effect.Effect<A, unknown, R>

/** A supervisor for the life of an app. It takes work until `shutdown` has drained or run out of grace. */
export interface Runtime<in R = never> {
  /** Runs work and gives its value, or rejects with the very error it raised. */
  run<A>(work: Runnable<A, R>, options?: Pick<CallOptions, "signal">): Promise<A>
  /** Fire and forget: a failure goes to `onFailure`, or to `onUnobserved`. Throws once the runtime has shut down. */
  background(work: Runnable<unknown, R>, options?: BackgroundOptions): void
  /**
   * Waits up to `grace` (default: 10 s) for all work, background included, then aborts the rest, gives async code one
   * more second to settle, and releases the layer. Resolves to how many were aborted. Later calls share the first's.
   */
  shutdown(options?: { readonly grace?: Duration.DurationInput | undefined }): Promise<{ readonly cancelled: number }>
}

const settleMillis = 1000

/** Makes a runtime. Its `layer` is built at first use and released by `shutdown`. */
export const createRuntime = <R = never>(
  layer: Layer.Layer<R, unknown> = Layer.empty as Layer.Layer<R>,
  options: Pick<CallOptions, "onUnobserved"> = {}
): Runtime<R> => {
  const managed = ManagedRuntime.make(layer)
  const fibers = new Set<Fiber.RuntimeFiber<unknown, unknown>>()
  const promises = new Set<Promise<unknown>>()
  let isClosed = false
  let shutdown: Promise<{ cancelled: number }> | undefined

  const toEffect = <A>(work: Runnable<A, R>): Effect.Effect<A, unknown, R> => {
    if (Effect.isEffect(work)) return work as Effect.Effect<A, unknown, R>
    const context = new AsyncContext()
    const begin = (signal: AbortSignal): Promise<A> => {
      const promise = new Promise<A>((resolve) => resolve(context.run(() => (work as Body<A>)(signal))))
      const forget = (): boolean => promises.delete(promise)
      promises.add(promise)
      promise.then(forget, forget)
      return promise
    }
    return Task.fromPromise(begin, { catch: identity })
  }

  const fork = <A>(effect: Effect.Effect<A, unknown>): Fiber.RuntimeFiber<A, unknown> => {
    if (isClosed) throw new Error("The runtime has shut down and takes no more work")
    const fiber = Effect.runFork(reportingTo(options, effect))
    fibers.add(fiber)
    fiber.addObserver(() => fibers.delete(fiber))
    return fiber
  }

  const drained: Effect.Effect<void> = Effect.suspend(() =>
    fibers.size === 0
      ? Effect.void
      : Effect.zipRight(Effect.forEach([...fibers], Fiber.await, { discard: true }), drained)
  )

  const close = (grace: number): Effect.Effect<{ cancelled: number }> =>
    Effect.gen(function* () {
      yield* Effect.timeoutOption(drained, grace)
      isClosed = true
      const cancelled = fibers.size
      yield* Fiber.interruptAll([...fibers])
      yield* Effect.timeoutOption(
        Effect.promise(() => Promise.allSettled(promises)),
        settleMillis
      )
      yield* managed.disposeEffect
      return { cancelled }
    })

  const runtime: Runtime<R> = {
    async run(work, callOptions = {}) {
      const effect = Effect.provide(toEffect(work), managed)
      const guarded = Effect.flatMap(tokenFor(callOptions), (token) =>
        token ? Cancellation.guard(effect, token) : effect
      )
      const fiber = fork(Effect.scoped(guarded))
      return unwrap(
        await new Promise<Exit.Exit<Effect.Effect.Success<typeof effect>, unknown>>((end) => fiber.addObserver(end))
      )
    },
    background(work, { name, onFailure } = {}) {
      const site = { name, origin: new Origin(runtime.background) }
      const handle = onFailure === undefined ? Unobserved.report : handlerFrom(onFailure)
      const handled = <R2>(effect: Effect.Effect<unknown, unknown, R2>): Effect.Effect<unknown, never, R2> =>
        Effect.uninterruptibleMask((restore) =>
          Effect.catchAllCause(restore(effect), (cause) => handOver({ cause, site }, handle))
        )
      // Twice: the work's failure meets the layer's own `Unobserved` handler, and the layer's failure is not lost.
      fork(handled(Effect.provide(handled(toEffect(work)), managed)))
    },
    async shutdown({ grace = 10_000 } = {}) {
      const millis = durationMillis("grace", grace)
      return (shutdown ??= Effect.runPromiseExit(close(millis)).then(unwrap))
    }
  }
  return runtime
}
