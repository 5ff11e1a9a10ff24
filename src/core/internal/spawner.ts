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
import { ContextKeeper, isSynchronous } from "./schedulers.js"
import { Completion } from "./waiting.js"

/** A fiber that is only watched or interrupted, so its result does not matter. */
export type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

/** An effect that runs on a fiber of its own. */
export interface Started<A, E> {
  readonly fiber: AnyFiber
  readonly ended: Completion<Exit.Exit<A, E>>
  /** Asks it to stop, without waiting. */
  readonly interrupt: () => void
}

type Binding<T> = readonly [ref: FiberRef.FiberRef<T>, value: NoInfer<T>]

const noFiber = FiberId.none as FiberId.Single

/**
 * Starts fibers from plain callbacks, with the services `R`, settings and async context of the fiber it was taken from.
 * They are not that fiber's children: whoever spawns one must see it end.
 */
export class Spawner<in R = never> {
  constructor(
    private readonly runtime: Runtime.Runtime<R>,
    readonly asyncContext: AsyncContext
  ) {}

  /** A spawner whose fibers see these values in these refs. It drops the refs' history, which grows with each generation. */
  with<const Values extends ReadonlyArray<unknown>>(
    ...bindings: { [K in keyof Values]: Binding<Values[K]> }
  ): Spawner<R> {
    const { context, runtimeFlags, fiberRefs } = this.runtime
    const locals: typeof fiberRefs.locals = new Map()
    fiberRefs.locals.forEach((history, ref) => locals.set(ref, history.length > 1 ? [history[0]] : history))
    for (const [ref, value] of bindings) if (this.get(ref) !== value) locals.set(ref, [[noFiber, value]])
    return new Spawner(
      Runtime.make({ context, runtimeFlags, fiberRefs: FiberRefs.unsafeMake(locals) }),
      this.asyncContext
    )
  }

  /** A spawner whose fibers begin in another async context. */
  within(asyncContext: AsyncContext): Spawner<R> {
    return new Spawner(this.runtime, asyncContext)
  }

  get services(): Context.Context<R> {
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
  spawn<A>(effect: Effect.Effect<A, never, R>, onEnd?: (exit: Exit.Exit<A>) => void): Fiber.RuntimeFiber<A> {
    const fiber = this.asyncContext.schedule(() => Runtime.runFork(this.runtime, effect, { immediate: false }))
    if (onEnd !== undefined) fiber.addObserver(onEnd)
    return fiber
  }

  /** Like `spawn`, but the fiber takes its first steps before this returns. */
  spawnNow<A>(effect: Effect.Effect<A, never, R>): Fiber.RuntimeFiber<A> {
    return this.asyncContext.run(() => Runtime.runFork(this.runtime, effect))
  }

  /** Schedules `effect` so that it can be interrupted, and reports its exit once its fiber has ended. */
  run<A, E>(effect: Effect.Effect<A, E, R>, onEnd: (exit: Exit.Exit<A, E>) => void): AnyFiber {
    // Leaving a region that an interruption has reached would replace the result, so the exit is taken inside it.
    return this.spawn(Effect.exit(Effect.interruptible(ownEffect(effect))), (exit) => onEnd(Exit.flatten(exit)))
  }

  /** `run`, for a caller that waits for the exit. */
  start<A, E>(effect: Effect.Effect<A, E, R>): Started<A, E> {
    const ended = new Completion<Exit.Exit<A, E>>()
    const fiber = this.run(effect, (exit) => ended.complete(exit))
    return { fiber, ended, interrupt: () => this.interrupt(fiber) }
  }

  /** Asks one of its fibers to stop, without waiting. The cleanup runs in the fiber's async context. */
  interrupt(fiber: AnyFiber | undefined): void {
    if (fiber !== undefined) this.asyncContext.schedule(() => interrupt(fiber))
  }
}

/** Gives `use` a spawner for the current fiber. The services that it is declared to have become a requirement. */
export const withSpawner = <A, E, R, Services = never>(
  use: (spawner: Spawner<Services>, fiber: AnyFiber) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | Services> =>
  Effect.withFiberRuntime((fiber, status) => {
    const runtimeFlags = RuntimeFlags.disable(status.runtimeFlags, RuntimeFlags.Interruption)
    const context = fiber.currentContext as Context.Context<Services>
    const runtime = Runtime.make({ context, runtimeFlags, fiberRefs: fiber.getFiberRefs() })
    const spawner = new Spawner(runtime, new AsyncContext())
    const scheduler = fiber.currentScheduler
    if (!isSynchronous(scheduler) || scheduler instanceof ContextKeeper) return use(spawner, fiber)
    return use(spawner.with([FiberRef.currentScheduler, new ContextKeeper(scheduler)]), fiber)
  })

/** Asks a fiber to stop, without waiting. */
export const interrupt = (fiber: AnyFiber | undefined): void => fiber?.unsafeInterruptAsFork(FiberId.none)
