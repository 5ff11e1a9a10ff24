import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Stream from "effect/Stream"
import { reportUnobserved, fiberLane, type Loop, startLoop } from "../../core/kernel.js"
import type { Origin } from "../../shared/origin.js"
import type { Session } from "../executors/executor.js"
import type { ItemResult, Limits } from "../job/work.js"
import type { Control } from "./control.js"
import { Delivery, type Fate, orderBuffer } from "./delivery.js"
import type { Admitted } from "./identify.js"
import type { AnyOptions } from "./options.js"
import type { Tally } from "./tally.js"

export interface Lanes {
  readonly items: Stream.Stream<Admitted, unknown, unknown>
  readonly concurrency: number
  readonly origin: Origin
  readonly options: AnyOptions
  readonly control: Control
  readonly tally: Tally
  readonly session: Session
  readonly limits: Limits
  readonly record: (item: Admitted, result: ItemResult) => void
}

/**
 * Runs the items on the loop engine, and returns when every lane has ended. An item's failure is a result like any
 * other, so the loop holds none; whatever else goes wrong is given to `control`.
 */
export const runLanes = (lanes: Lanes): Effect.Effect<void, never, unknown> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const { control, tally, record, options, session, limits } = lanes
      const running = new Map<number, Admitted>()
      const isOrdered = options.ordered === true && options.onResult !== undefined
      const delivery =
        options.onResult &&
        new Delivery(options.onResult, isOrdered, {
          onDelivered: record,
          onRoom: () => loop.release(1),
          onError: (cause) => control.fail(cause)
        })

      const settle = (number: number, item: Admitted, fate: Fate): Effect.Effect<void, never, unknown> => {
        running.delete(number)
        if (typeof fate !== "string") {
          tally.add(item.work, fate)
          if (fate.status === "failed" && tally.hasTooManyFailures) control.drain("maxFailures")
          if (delivery === undefined) record(item, fate)
          control.report(tally)
        }
        return delivery === undefined ? Effect.void : delivery.put(number, item, fate)
      }

      const serve = (item: Admitted, number: number): Effect.Effect<void, never, unknown> => {
        if (item.hasSucceeded) return settle(number, item, "skipped")
        // Lanes take their first items before any of them begins.
        if (control.isStopping) return settle(number, item, "withdrawn")
        if (item.refused) return settle(number, item, { status: "failed", attempts: 0, millis: 0, error: item.refused })
        running.set(number, item)
        const settled = Effect.matchEffect(session.run(item.work, limits), {
          onSuccess: (result) =>
            settle(number, item, result.status === "interrupted" && result.attempts === 0 ? "withdrawn" : result),
          onFailure: (error) => {
            control.fail(Cause.fail(error))
            return settle(number, item, "withdrawn")
          }
        })
        return session.answersInterruption === true ? Effect.uninterruptible(settled) : settled
      }

      const loop: Loop<Admitted> = yield* startLoop<Admitted>({
        source: lanes.items,
        options: { concurrency: lanes.concurrency },
        origin: lanes.origin,
        buffer: isOrdered ? () => orderBuffer : undefined,
        siteOf: (number) => ({ index: running.get(number)?.work.index, item: running.get(number)?.work.input }),
        serve: fiberLane(
          (lane) => serve(lane.item, lane.index),
          () => {}
        )
      })
      control.attach(loop)
      if (Exit.isFailure(yield* Effect.exit(restore(loop.ended.await)))) control.cancel()
      yield* loop.ended.await

      for (const [number, item] of running)
        yield* settle(number, item, { status: "interrupted", attempts: 1, millis: 0 })
      yield* delivery?.finish() ?? Effect.void
      // What an item raises while it is being cancelled, such as a failed cleanup, is not its result.
      if (loop.isCancelling) yield* reportUnobserved(loop.held)
      for (const { cause } of loop.isCancelling ? loop.ownFailures : loop.failures) control.fail(cause)
    })
  )
