import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import { answersAbort, awaitOrStop, type Lanes } from "../../core/kernel.js"
import { readable } from "../../shared/thrown.js"
import type { Rejection } from "./call.js"

/** The async code that a loop runs for each item. */
export type ItemBody<A, B> = (item: A, index: number, signal: AbortSignal) => PromiseLike<B> | B

const interruption = Cause.interrupt(FiberId.none)

/** A signal costs several items' time to make, so one serves this many, unless an item leaves a listener on it. */
const itemsPerSignal = 1024

// Looked up, not imported, so that the module bundles for a browser. There, each item gets a signal of its own.
const events = globalThis.process?.getBuiltinModule?.("node:events")
const mayHaveListeners = (signal: AbortSignal): boolean => events?.getEventListeners(signal, "abort").length !== 0

/**
 * Lanes that chain promises directly, their fiber asleep until the loop ends or cancels it. Going through the fiber for
 * each item would cost twice what p-map does.
 */
export const promiseLanes =
  <A, B>(body: ItemBody<A, B>): Lanes<A, B, Rejection, never> =>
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
      const fail = (thrown: unknown): void => {
        const error = readable(thrown)
        loop.failed(lane, answersAbort(error, signal) ? interruption : Cause.fail(error))
        next()
      }
      const call = (): PromiseLike<B> | B => body(lane.item, lane.index, signal)
      const arrive = (): void => {
        loop.arrive(lane)
        next()
      }
      const wake = (): void => void loop.context.schedule(() => Promise.resolve().then(arrive))
      let uses = 0
      const next = (): void => {
        if (lane.isBusy && loop.isCancelling) loop.failed(lane, interruption)
        if (!lane.isBusy && !loop.take(lane)) {
          return loop.isOver ? done.unsafeOpen() : loop.park(lane, wake)
        }
        if (++uses > itemsPerSignal || mayHaveListeners(signal)) {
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
      return awaitOrStop(Effect.interruptible, done.await, () => {
        if (lane.isBusy) controller.abort(loop.token?.reason)
      })
    })
