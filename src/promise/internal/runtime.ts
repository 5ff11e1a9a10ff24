import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { identity } from "effect/Function"
import * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import { hasProperty } from "effect/Predicate"
import { type AnyFiber, AsyncContext, awaitFiber, foreignValue, handOver, interrupt } from "../../core/kernel.js"
import { durationMillis } from "../../shared/options.js"
import { Origin } from "../../shared/origin.js"
import * as Task from "../../core/Task.js"
import * as Unobserved from "../../core/Unobserved.js"
import type { Body, Rejection } from "./call.js"
import type { BackgroundOptions } from "./group.js"
import { type CallOptions, guarded, handlerFrom, reportingTo, unwrap } from "./run.js"
import { isForeignEffect } from "../../shared/foreignEffect.js"

/** Async code, or an effect that needs only the runtime's services. */
export type Runnable<A, R> = Body<A> | Effect.Effect<A, unknown, R>

/** A supervisor for the life of an app. It takes work until `shutdown` has drained or run out of grace. */
export interface Runtime<in R = never> {
  /** Runs work and gives its value, or rejects with the very error it raised. */
  run<A>(work: Runnable<A, R>, options?: Pick<CallOptions, "signal">): Promise<A>
  /** Fire and forget: a failure goes to `onFailure`, or to `onUnobserved`. Throws once the runtime has shut down. */
  background(work: Runnable<unknown, R>, options?: BackgroundOptions): void
  /**
   * Waits up to `grace` (default: 10 s) for all work, background included, then aborts the rest, the background last,
   * and releases the layer. Async code gets one second to settle after its abort. Resolves to how many were aborted.
   * Later calls share the first's.
   */
  shutdown(options?: { readonly grace?: Duration.DurationInput | undefined }): Promise<{ readonly cancelled: number }>
}

const settleMillis = 1000

const isEffect = <A, R>(work: Runnable<A, R>): work is Exclude<typeof work, Body<A>> => Effect.isEffect(work)

/** Work that has not ended. Its promise, if it is async code, can outlast its fiber. */
class Running {
  readonly fibers = new Map<AnyFiber, AsyncContext>()
  private readonly promises = new Set<Promise<unknown>>()

  fork<A, E>(effect: Effect.Effect<A, E>): Fiber.RuntimeFiber<A, E> {
    const context = new AsyncContext()
    const fiber = Effect.runFork(effect)
    this.fibers.set(fiber, context)
    fiber.addObserver(() => this.fibers.delete(fiber))
    return fiber
  }

  toEffect<A, R>(work: Runnable<A, R>): Effect.Effect<A, Rejection, R> {
    if (isEffect(work)) return work
    if (isForeignEffect(work as unknown)) return Effect.die(foreignValue("effect"))
    const context = new AsyncContext()
    const begin = (signal: AbortSignal): Promise<A> => {
      const promise = new Promise<A>((resolve) => resolve(context.run(() => work(signal))))
      const forget = (): boolean => this.promises.delete(promise)
      this.promises.add(promise)
      promise.then(forget, forget)
      return promise
    }
    return Task.fromPromise(begin, { catch: identity })
  }

  readonly ended: Effect.Effect<void> = Effect.suspend(() =>
    Effect.forEach([...this.fibers.keys()], awaitFiber, { discard: true })
  )

  readonly abort: Effect.Effect<unknown> = Effect.suspend(() => {
    for (const [fiber, context] of this.fibers) context.schedule(() => interrupt(fiber))
    const settled = Effect.promise(() => Promise.allSettled(this.promises))
    return Effect.zipRight(this.ended, Effect.timeoutOption(settled, settleMillis))
  })
}

/**
 * Makes a runtime. Its `layer` is built at first use and released by `shutdown`.
 *
 * @example
 * ```ts
 * import { createRuntime } from "taskwright/promise"
 *
 * const runtime = createRuntime()
 * runtime.background((signal) => fetch("https://example.com/audit", { method: "POST", signal }), { name: "audit" })
 * process.once("SIGTERM", () => void runtime.shutdown({ grace: "10 seconds" }))
 * ```
 */
export const createRuntime = <R = never>(
  layer: Layer.Layer<R, unknown> = Layer.empty as Layer.Layer<R>,
  options: Pick<CallOptions, "onUnobserved"> = {}
): Runtime<R> => {
  if (hasProperty(layer as unknown, "~effect/Layer")) throw foreignValue("Layer")
  const managed = ManagedRuntime.make(layer)
  const [foreground, background] = [new Running(), new Running()]
  const count = (): number => foreground.fibers.size + background.fibers.size
  let isClosed = false
  let shutdown: Promise<{ cancelled: number }> | undefined

  // The layer is built in this async context, not its first user's, and those who wait for it keep their own.
  const context = new AsyncContext()
  let builder: Fiber.RuntimeFiber<unknown> | undefined
  const provided = <A, E>(effect: Effect.Effect<A, E, R>) =>
    Effect.suspend(() => {
      builder ??= context.run(() => Effect.runFork(Effect.exit(managed.runtimeEffect)))
      return Effect.zipRight(awaitFiber(builder), Effect.provide(effect, managed))
    })

  const fork = <A, E>(running: Running, effect: Effect.Effect<A, E>): Fiber.RuntimeFiber<A, E> => {
    if (isClosed) throw new Error("The runtime has shut down and takes no more work")
    return running.fork(reportingTo(options, effect))
  }

  const drained = Effect.whileLoop({
    while: () => count() > 0,
    body: () => Effect.zipRight(foreground.ended, background.ended),
    step: () => {}
  })

  const close = (grace: number): Effect.Effect<{ cancelled: number }> =>
    Effect.gen(function* () {
      yield* Effect.timeoutOption(drained, grace)
      isClosed = true
      const aborted = foreground.fibers.size
      // In this order, since cleanup may need background work.
      yield* foreground.abort
      const cancelled = aborted + background.fibers.size
      yield* background.abort
      yield* managed.disposeEffect
      return { cancelled }
    })

  /** An interruption before the shutdown came from something that the work waited for, and must not pass for its end. */
  const explain = <E>(cause: Cause.Cause<E>): Cause.Cause<E> =>
    Cause.isInterruptedOnly(cause) && !isClosed
      ? Cause.die(new Cause.InterruptedException("The work was interrupted, though nobody cancelled it"))
      : cause

  const runtime: Runtime<R> = {
    async run<A>(work: Runnable<A, R>, callOptions = {}) {
      const fiber = fork(foreground, guarded(callOptions, provided(foreground.toEffect(work))))
      return unwrap(await new Promise<Exit.Exit<A, Rejection>>((end) => fiber.addObserver(end)))
    },
    background(work, { name, onFailure } = {}) {
      const site = { name, origin: new Origin(runtime.background) }
      const handle = onFailure === undefined ? Unobserved.report : handlerFrom(onFailure)
      const handled = <E, R2>(effect: Effect.Effect<unknown, E, R2>): Effect.Effect<unknown, never, R2> =>
        Effect.uninterruptibleMask((restore) =>
          Effect.catchAllCause(restore(effect), (cause) => handOver({ cause: explain(cause), site }, handle))
        )
      // Twice: the work's failure meets the layer's own `Unobserved` handler, and the layer's failure is not lost.
      fork(background, handled(provided(handled(background.toEffect(work)))))
    },
    async shutdown({ grace = 10_000 } = {}) {
      const millis = durationMillis("grace", grace)
      return (shutdown ??= Effect.runPromiseExit(close(millis)).then(unwrap))
    }
  }
  return runtime
}
