import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import * as Runtime from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"
import { AsyncContext } from "./asyncContext.js"
import { ownEffect } from "./ownEffect.js"
import { ContextKeeper, isSynchronous } from "./syncScheduler.js"

export type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

type Binding = readonly [ref: Parameters<FiberRefs.FiberRefs["locals"]["set"]>[0], value: unknown]

const noFiber = FiberId.none as FiberId.Single

/**
 * Starts fibers from plain callbacks, with the services, settings and async context of the fiber it was taken from.
 * They are not that fiber's children: whoever spawns one must see it end.
 */
export class Spawner {
  constructor(
    private readonly runtime: Runtime.Runtime<never>,
    readonly asyncContext: AsyncContext
  ) {}

  /** A spawner whose fibers see these values in these refs. It drops the refs' history, which grows with each generation. */
  with<T>(ref: FiberRef.FiberRef<T>, value: T, ...more: ReadonlyArray<Binding>): Spawner {
    const { context, runtimeFlags, fiberRefs } = this.runtime
    const locals: typeof fiberRefs.locals = new Map()
    for (const [other, history] of fiberRefs.locals) locals.set(other, history.length > 1 ? [history[0]] : history)
    locals.set(ref, [[noFiber, value]])
    for (const binding of more) locals.set(binding[0], [[noFiber, binding[1]]])
    return new Spawner(
      Runtime.make({ context, runtimeFlags, fiberRefs: FiberRefs.unsafeMake(locals) }),
      this.asyncContext
    )
  }

  /** A spawner whose fibers begin in another async context. */
  within(asyncContext: AsyncContext): Spawner {
    return new Spawner(this.runtime, asyncContext)
  }

  /** A spawner whose fibers have one more service. */
  providing<I, S>(tag: Context.Tag<I, S>, service: S): Spawner {
    return new Spawner(Runtime.provideService(this.runtime, tag, service), this.asyncContext)
  }

  get services(): Context.Context<never> {
    return this.runtime.context
  }

  /** The value its fibers will find in `ref`. */
  get<T>(ref: FiberRef.FiberRef<T>): T {
    return FiberRefs.getOrDefault(this.runtime.fiberRefs, ref)
  }

  get clock(): Clock.Clock {
    return Context.get(this.get(DefaultServices.currentServices), Clock.Clock)
  }

  /** Schedules `effect` on a fiber that starts uninterruptible, so it always gets to run its own handlers. */
  spawn<A>(effect: Effect.Effect<A, never, unknown>, onEnd?: (exit: Exit.Exit<A>) => void): Fiber.RuntimeFiber<A> {
    const fiber = this.asyncContext.schedule(() =>
      Runtime.runFork(this.runtime, effect as Effect.Effect<A>, { immediate: false })
    )
    if (onEnd !== undefined) fiber.addObserver(onEnd)
    return fiber
  }

  /** Like `spawn`, but the fiber takes its first steps before this returns. */
  spawnNow<A>(effect: Effect.Effect<A, never, unknown>): Fiber.RuntimeFiber<A> {
    return this.asyncContext.run(() => Runtime.runFork(this.runtime, effect as Effect.Effect<A>))
  }

  /** Schedules `effect` so that it can be interrupted, and reports its exit once its fiber has ended. */
  run<A, E>(effect: Effect.Effect<A, E, unknown>, onEnd: (exit: Exit.Exit<A, E>) => void): AnyFiber {
    // Leaving a region that an interruption has reached would replace the result, so the exit is taken inside it.
    return this.spawn(Effect.exit(Effect.interruptible(ownEffect(effect))), (exit) => onEnd(Exit.flatten(exit)))
  }

  /** Asks one of its fibers to stop, without waiting. The cleanup runs in the fiber's async context. */
  interrupt(fiber: AnyFiber | undefined): void {
    if (fiber !== undefined) this.asyncContext.schedule(() => interrupt(fiber))
  }
}

/** Gives `use` a spawner for the current fiber. */
export const withSpawner = <A, E, R>(
  use: (spawner: Spawner, fiber: AnyFiber) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber, status) => {
    const runtimeFlags = RuntimeFlags.disable(status.runtimeFlags, RuntimeFlags.Interruption)
    const runtime = Runtime.make({ context: fiber.currentContext, runtimeFlags, fiberRefs: fiber.getFiberRefs() })
    const spawner = new Spawner(runtime, new AsyncContext())
    const scheduler = fiber.currentScheduler
    if (!isSynchronous(scheduler) || scheduler instanceof ContextKeeper) return use(spawner, fiber)
    return use(spawner.with(FiberRef.currentScheduler, new ContextKeeper(scheduler)), fiber)
  })

/** Asks a fiber to stop, without waiting. */
export const interrupt = (fiber: AnyFiber | undefined): void => fiber?.unsafeInterruptAsFork(FiberId.none)
