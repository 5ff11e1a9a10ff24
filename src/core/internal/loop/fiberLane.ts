import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { currentSite } from "../currentSite.js"
import type { AnyFiber } from "../spawner.js"
import { isContextTracked } from "../asyncContext.js"
import { hasRefs, mayHaveChildren } from "./effectFields.js"
import type { Lane, LaneLoop, Serve } from "./engine.js"
import { ownEffect } from "../ownEffect.js"
import { DirectScheduler, isSynchronous } from "../schedulers.js"
import { idle } from "../waiting.js"

/** The effect for a lane's item. */
export type Body<A, B, E, R> = (lane: Lane<A>, loop: LaneLoop<A, E>) => Effect.Effect<B, E, R>
type Step<R> = Effect.Effect<void, never, R>

/** Spares a lane's fiber two look-ups for each step, while its FiberRefs are untouched. */
class LaneScheduler extends DirectScheduler {
  cleanRefs: object = this

  constructor(private readonly mostSteps: number) {
    super()
  }

  override shouldYield(fiber: AnyFiber): number | false {
    return fiber.currentOpCount <= this.mostSteps && hasRefs(fiber, this.cleanRefs) ? false : super.shouldYield(fiber)
  }
}

const runItems = <A, B, E, R>(
  loop: LaneLoop<A, E>,
  lane: Lane<A>,
  fiber: AnyFiber,
  scheduler: LaneScheduler,
  body: Body<A, B, E, R>,
  onValue: (value: B, lane: Lane<A>) => void
): Step<R> => {
  const cleanRefs = fiber.getFiberRefs()
  scheduler.cleanRefs = cleanRefs
  const hasItem = (): boolean =>
    lane.isBusy || (!mayHaveChildren(fiber) && (loop.keepsContext || !isContextTracked()) && loop.take(lane))
  const finish = (value: B): void => {
    scheduler.turns = 0
    onValue(value, lane)
    loop.succeeded(lane)
  }
  const next = (): Effect.Effect<B, E, R> => ownEffect(body(lane, loop))
  const cleanThenNext = Effect.flatMap(
    Effect.updateFiberRefs(() => cleanRefs),
    next
  )
  const items = Effect.whileLoop({
    while: hasItem,
    body: () => (hasRefs(fiber, cleanRefs) ? next() : cleanThenNext),
    step: finish
  })
  const runUntilIdle: Step<R> = Effect.matchCauseEffect(Effect.interruptible(items), {
    onSuccess: () => (mayHaveChildren(fiber) || loop.isOver ? Effect.void : Effect.flatMap(park, begin)),
    onFailure: (cause) => {
      if (lane.isBusy) loop.failed(lane, cause)
      return Cause.isInterrupted(cause) ? Effect.void : runUntilIdle
    }
  })
  const begin = (): Step<R> => {
    loop.arrive(lane)
    return runUntilIdle
  }
  const park = Effect.async<void>((resume) => {
    const wake = (): void => resume(Effect.void)
    // A fiber resumed within its own turn keeps its async context, hence a turn in between.
    const wakeLater = (): void =>
      isSynchronous(fiber.currentScheduler)
        ? fiber.currentScheduler.scheduleTask(wake, 0)
        : void Promise.resolve().then(wake)
    loop.park(lane, () => loop.context.schedule(wakeLater))
  }, idle)
  return begin()
}

/**
 * Serves a lane by running its items one after another on one fiber, as if each had its own: FiberRefs are put back
 * between items, and after an item that left a child or was interrupted the fiber ends, taking its children with it.
 */
export const fiberLane =
  <A, B, E, R>(body: Body<A, B, E, R>, onValue: (value: B, lane: Lane<A>) => void = () => {}): Serve<A, E, R> =>
  (loop, lane) =>
    Effect.withFiberRuntime((fiber) => {
      const current = {
        get site() {
          return lane.isBusy ? loop.siteOf(lane) : {}
        }
      }
      const scheduler = new LaneScheduler(fiber.getFiberRef(FiberRef.currentMaxOpsBeforeYield))
      const setUp = Effect.zipRight(
        FiberRef.set(currentSite, current),
        DirectScheduler.mayReplace(fiber.currentScheduler)
          ? FiberRef.set(FiberRef.currentScheduler, scheduler)
          : Effect.void
      )
      return Effect.flatMap(setUp, () => runItems(loop, lane, fiber, scheduler, body, onValue))
    })
