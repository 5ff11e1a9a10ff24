import * as Scheduler from "effect/Scheduler"
import { AsyncContext } from "./asyncContext.js"

type Fiber = Parameters<Scheduler.Scheduler["shouldYield"]>[0]

// `runSync` steps its scheduler by hand, and then sets `deferred`, after which it is the default one under another name.
// A ManagedRuntime keeps such a one for good. It is told by that field, as its class may be of another copy of Effect.
const deferredOf = (scheduler: Scheduler.Scheduler): boolean | undefined =>
  (scheduler as Partial<Scheduler.SyncScheduler>).deferred

/** Whether the scheduler is being stepped by hand, so that nothing may wait for the event loop. */
export const isSynchronous = (scheduler: Scheduler.Scheduler): boolean => deferredOf(scheduler) === false

/** Makes a synchronous scheduler run each task in the async context that scheduled it, as a promise would. */
export class ContextKeeper implements Scheduler.Scheduler {
  constructor(private readonly inner: Scheduler.Scheduler) {}

  get deferred(): boolean | undefined {
    return deferredOf(this.inner)
  }

  shouldYield(fiber: Fiber): number | false {
    return this.inner.shouldYield(fiber)
  }

  scheduleTask(task: Scheduler.Task, priority: number, fiber?: Fiber): void {
    const context = new AsyncContext()
    this.inner.scheduleTask(() => context.schedule(task), priority, fiber)
  }
}

const resolved = Promise.resolve()

/** After this many turns, Effect's scheduler takes over, with its guard against starving timers. */
const mostDirectTurns = 16

/**
 * Effect's default scheduler, except that the first turns of a task or an item go straight to a microtask. The default
 * keeps a queue for each fiber in a WeakMap, which a profile shows to be dear for fibers that take so few turns.
 */
export class DirectScheduler implements Scheduler.Scheduler {
  turns = 0

  /** Whether one may take this scheduler's place: one that the user has chosen stays. */
  static mayReplace(scheduler: Scheduler.Scheduler): boolean {
    return (
      scheduler instanceof DirectScheduler || scheduler === Scheduler.defaultScheduler || deferredOf(scheduler) === true
    )
  }

  shouldYield(fiber: Fiber): number | false {
    return Scheduler.defaultScheduler.shouldYield(fiber)
  }

  scheduleTask(task: Scheduler.Task, priority: number, fiber?: Fiber): void {
    if (++this.turns <= mostDirectTurns) void resolved.then(task)
    else Scheduler.defaultScheduler.scheduleTask(task, priority, fiber)
  }
}
