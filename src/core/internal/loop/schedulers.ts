import * as FiberRef from "effect/FiberRef"
import * as Scheduler from "effect/Scheduler"
import type { AnyFiber } from "../spawner.js"
import { hasRefs } from "./effectFields.js"
import { wasSynchronous } from "../syncScheduler.js"

const resolved = Promise.resolve()

/** After this many turns within one item, Effect's scheduler takes over, with its guard against starving timers. */
const mostOwnTurns = 16

/**
 * Effect's default scheduler, minus the look-ups it makes for each step and the queue it keeps for each fiber. The
 * short cuts are for the lane's own fiber while its FiberRefs are untouched; all else goes the default way.
 */
export class LaneScheduler implements Scheduler.Scheduler {
  cleanRefs: object = this
  turns = 0
  private readonly mostSteps: number

  constructor(private readonly fiber: AnyFiber) {
    this.mostSteps = fiber.getFiberRef(FiberRef.currentMaxOpsBeforeYield)
  }

  shouldYield(fiber: AnyFiber): number | false {
    const isEarly = fiber.currentOpCount <= this.mostSteps && hasRefs(fiber, this.cleanRefs)
    return isEarly ? false : Scheduler.defaultScheduler.shouldYield(fiber)
  }

  scheduleTask(task: Scheduler.Task, priority: number, fiber?: AnyFiber): void {
    if (fiber === this.fiber && ++this.turns <= mostOwnTurns) void resolved.then(task)
    else Scheduler.defaultScheduler.scheduleTask(task, priority, fiber)
  }
}

/** As `mostOwnTurns`, for all the fibers of a `SharedScheduler` since the latest began. */
const mostSharedTurns = 256

/** The same saving for many short-lived fibers, which would each use their queue twice. Zero `turns` as one begins. */
export class SharedScheduler implements Scheduler.Scheduler {
  turns = 0

  shouldYield(fiber: AnyFiber): number | false {
    return Scheduler.defaultScheduler.shouldYield(fiber)
  }

  scheduleTask(task: Scheduler.Task, priority: number, fiber?: AnyFiber): void {
    if (++this.turns <= mostSharedTurns) void resolved.then(task)
    else Scheduler.defaultScheduler.scheduleTask(task, priority, fiber)
  }
}

/** Whether one of ours may take this scheduler's place: one that the user has chosen stays. */
export const isReplaceable = (scheduler: Scheduler.Scheduler): boolean =>
  scheduler === Scheduler.defaultScheduler ||
  wasSynchronous(scheduler) ||
  scheduler instanceof LaneScheduler ||
  scheduler instanceof SharedScheduler

export const laneSchedulerFor = (fiber: AnyFiber): LaneScheduler | undefined =>
  isReplaceable(fiber.currentScheduler) ? new LaneScheduler(fiber) : undefined
