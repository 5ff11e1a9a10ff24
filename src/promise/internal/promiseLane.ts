import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import { getEventListeners } from "node:events"
import { answersAbort, type Lanes } from "../../core/kernel.js"

/** The async code that a loop runs for each item. */
export type ItemBody<A, B> = (item: A, index: number, signal: AbortSignal) => PromiseLike<B> | B

const interruption = Cause.interrupt(FiberId.none)

/** A signal costs several items' time to make, so one serves this many, unless an item leaves a listener on it. */
const itemsPerSignal = 1024

/**
 * Lanes that chain promises directly, their fiber asleep until the loop ends or cancels it. Going through the fiber for
 * each item would cost twice what p-map does.
 */
export const promiseLanes =
  <A, B>(body: ItemBody<A, B>): Lanes<A, B> =>
  (onValue) =>
  (loop, lane) =>
    Effect.suspend(() => {
      const done = Effect.unsafeMakeLatch()
      let controller = new AbortController()
      let signal = controller.signal

      const succeed = (value: B): void => {
        onValue(value, lane)
        loop.succeeded(lane)
        next()
      }
      const fail = (error: unknown): void => {
        loop.failed(lane, answersAbort(error, signal) ? interruption : Cause.fail(error))
        next()
      }
      const call = (): PromiseLike<B> | B => body(lane.item, lane.index, signal)
      const arrive = (): void => {
        loop.arrive(lane)
        next()
      }
      let uses = 0
      const next = (): void => {
        if (lane.isBusy && loop.isCancelling) loop.failed(lane, interruption)
        if (!lane.isBusy && !loop.take(lane)) {
          return loop.isOver ? done.unsafeOpen() : loop.park(lane, () => void Promise.resolve().then(arrive))
        }
        if (++uses > itemsPerSignal || getEventListeners(signal, "abort").length > 0) {
          controller = new AbortController()
          signal = controller.signal
          uses = 0
        }
        try {
          Promise.resolve(loop.context.run(call)).then(succeed, fail)
        } catch (error) {
          queueMicrotask(() => fail(error))
        }
      }

      arrive()
      return Effect.catchAllCause(Effect.interruptible(done.await), () => {
        if (lane.isBusy) controller.abort(loop.token?.reason)
        return done.await
      })
    })
