import type * as Fiber from "effect/Fiber"
import type * as Scheduler from "effect/Scheduler"
import { AsyncContext } from "./asyncContext.js"

// `runSync` steps its scheduler by hand, and then sets `deferred`, after which it is the default one under another name.
// A ManagedRuntime keeps such a one for good. It is told by that field, as its class may be of another copy of Effect.
const deferredOf = (scheduler: Scheduler.Scheduler): boolean | undefined =>
  (scheduler as Partial<Scheduler.SyncScheduler>).deferred

/** Whether the scheduler is being stepped by hand, so that nothing may wait for the event loop. */
export const isSynchronous = (scheduler: Scheduler.Scheduler): boolean => deferredOf(scheduler) === false

/** Whether it was synchronous once, and now hands everything to the default scheduler. */
export const wasSynchronous = (scheduler: Scheduler.Scheduler): boolean => deferredOf(scheduler) === true

/** Makes a synchronous scheduler run each task in the async context that scheduled it, as a promise would. */
export class ContextKeeper implements Scheduler.Scheduler {
  constructor(private readonly inner: Scheduler.Scheduler) {}

  get deferred(): boolean | undefined {
    return deferredOf(this.inner)
  }

  shouldYield(fiber: Fiber.RuntimeFiber<unknown, unknown>): number | false {
    return this.inner.shouldYield(fiber)
  }

  scheduleTask(task: Scheduler.Task, priority: number, fiber?: Fiber.RuntimeFiber<unknown, unknown>): void {
    const context = new AsyncContext()
    this.inner.scheduleTask(() => context.schedule(task), priority, fiber)
  }
}
