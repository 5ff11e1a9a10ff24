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

/** A scheduler for a lane's fiber, unless the user has chosen one. */
export const laneSchedulerFor = (fiber: AnyFiber): LaneScheduler | undefined => {
  const current = fiber.currentScheduler
  const isDefault =
    current === Scheduler.defaultScheduler || wasSynchronous(current) || current instanceof LaneScheduler
  return isDefault ? new LaneScheduler(fiber) : undefined
}
