import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Ref from "effect/Ref"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { isAsyncFunction } from "node:util/types"
import { fiberLane, reportUnobserved, startLoop } from "../../core/kernel.js"
import type { BatchError } from "../errors.js"
import { resultOf } from "../job/work.js"
import type { ActivityTracker } from "./activity.js"
import type { Delivery, ItemOutcome } from "./delivery.js"
import type { Admitted, Run } from "./model.js"
import type { Runner } from "./runner.js"

/** How many results may wait for an earlier item when they are delivered in order. */
const orderBuffer = 1024

/**
 * Runs the items on the loop engine, and returns when every lane has ended. An item's failure is a result like any
 * other, so the loop holds none; whatever else goes wrong fails the run.
 */
export const execute = <E, R, R2>(
  items: Stream.Stream<Admitted, E, R>,
  runner: Runner,
  delivery: Delivery<R2>,
  activity: ActivityTracker,
  { job, settings, origin, stop, tally }: Run<E | BatchError>
): Effect.Effect<void, never, R | R2 | Scope.Scope> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const onRoom = (): void => loop.release(1)
      const settle = (number: number, item: Admitted, outcome: ItemOutcome): Effect.Effect<void, never, R2> => {
        activity.untrack(item)
        const counted = typeof outcome === "string" ? Effect.void : tally.add(item.work, outcome)
        const delivered = delivery.put(number, item, outcome, onRoom)
        return counted === Effect.void ? delivered : Effect.zipRight(counted, delivered)
      }

      const serve = (item: Admitted, number: number): Effect.Effect<void, never, R2> => {
        runner.onTaken()
        if (item.hasSucceeded) return settle(number, item, "skipped")
        // Lanes take their first items before any of them begins.
        if (stop.isDraining) return settle(number, item, "withdrawn")
        if (item.refused) return settle(number, item, { status: "failed", attempts: 0, millis: 0, error: item.refused })
        activity.track(item)
        return Effect.matchCauseEffect(runner.run(item.work), {
          onSuccess: (result) =>
            settle(number, item, result.status === "interrupted" && result.attempts === 0 ? "withdrawn" : result),
          // What an item raises while it is being cancelled, such as a failed cleanup, is not its result.
          onFailure: (cause) =>
            Effect.zipRight(
              Cause.isInterrupted(cause) ? reportUnobserved([{ cause, site: {} }]) : stop.fail(cause),
              Effect.suspend(() => settle(number, item, Cause.isFailType(cause) ? "withdrawn" : resultOf(undefined, 0)))
            )
        })
      }

      // Raised at the end, so that the items read before it are still run.
      const sourceFailure = yield* Ref.make<Cause.Cause<E>>(Cause.empty)
      const loop = yield* startLoop<Admitted, never, never, R | R2>({
        source: Stream.catchAllCause(runner.watchSource(items), (cause) =>
          Stream.execute(Ref.set(sourceFailure, cause))
        ),
        options: { concurrency: runner.lanes },
        origin,
        // Each call of async code gets a context of its own. An Effect runs on the lane itself.
        keepsContext: isAsyncFunction(job.run),
        buffer: settings.isOrdered ? () => orderBuffer : undefined,
        siteOf: (_, { work }) => ({ index: work.index, item: work.input }),
        // A runner makes its own waits interruptible, so that no result that it has is dropped.
        serve: fiberLane(
          ({ item, index }) => Effect.uninterruptibleMask(() => serve(item, index)),
          () => {}
        )
      })
      yield* Effect.forkScoped(Effect.interruptible(Effect.map(stop.drained, () => loop.halt())))
      yield* Effect.forkScoped(Effect.interruptible(Effect.map(stop.cancelled, () => loop.cancel())))

      if (Exit.isFailure(yield* Effect.exit(restore(loop.ended.await)))) yield* stop.cancel
      yield* loop.ended.await
      yield* delivery.finish
      if (!Cause.isEmpty(yield* sourceFailure)) yield* stop.fail(yield* sourceFailure)
      // Only defects: of our own, or of the source as it was closed.
      for (const { cause } of loop.failures) yield* stop.fail(Cause.flatMap(cause, Cause.die))
    })
  )
