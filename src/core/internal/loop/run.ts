import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome } from "../../Outcome.js"
import { reportUnobserved, cancelled, conclude, outcomeOf, type Restore, unlessInterrupted } from "../deliver.js"
import type { Held } from "../failure.js"
import { withSpawner } from "../spawner.js"
import { Cancelled } from "../token.js"
import { sizeOf } from "./cursor.js"
import { type Lane, Loop, type Plan } from "./engine.js"

/** Starts a loop. Call it uninterruptibly, and see the loop end. */
export const startLoop = <A>(plan: Plan<A>): Effect.Effect<Loop<A>> =>
  withSpawner((spawner) => {
    const loop = new Loop(spawner, plan)
    loop.start()
    return Effect.succeed(loop)
  })

/** Cancels a loop and waits for its cleanup. */
export const stopLoop = <A>(loop: Loop<A>): Effect.Effect<void> =>
  Effect.suspend(() => {
    loop.cancel()
    return loop.ended.await
  })

/** Raises a finished loop's failures, or `Cancelled`; with neither, gives `result`. */
export const concludeLoop = <A, Z, E>(
  loop: Loop<A>,
  restore: Restore,
  result: () => Effect.Effect<Z, E>
): Effect.Effect<Z, unknown> =>
  conclude(restore, loop.failures, (): Effect.Effect<Z, E | Cancelled> =>
    loop.wasCutByToken ? Effect.fail(new Cancelled({ reason: loop.token?.reason })) : result()
  )

/** Runs a loop to its end, however the caller fares, and then `finish`, still uninterruptibly. */
export const runLoop = <A, Z>(
  plan: Plan<A>,
  finish: (loop: Loop<A>, restore: Restore) => Effect.Effect<Z, unknown>
): Effect.Effect<Z, unknown> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(startLoop(plan), (loop) =>
      Effect.flatMap(Effect.exit(restore(loop.ended.await)), (exit) =>
        Exit.isSuccess(exit) ? finish(loop, restore) : Effect.flatMap(stopLoop(loop), () => finish(loop, restore))
      )
    )
  )

/** A plan that still lacks its lanes. */
export type Outline<A> = Omit<Plan<A>, "serve">

/** Makes the lanes of a loop, given where their values go. */
export type Lanes<A, B> = (onValue: (value: B, lane: Lane<A>) => void) => Plan<A>["serve"]

/** Runs a loop, and gives `result` unless it failed or was cancelled. */
export const drainLoop = <A, B, Z>(
  outline: Outline<A>,
  lanes: Lanes<A, B>,
  result: (loop: Loop<A>) => Z,
  onValue: (value: B, lane: Lane<A>) => void = () => {}
): Effect.Effect<Z, unknown> =>
  runLoop({ ...outline, serve: lanes(onValue) }, (loop, restore) =>
    concludeLoop(loop, restore, () => Effect.sync(() => result(loop)))
  )

/** Stores without leaving holes, which would turn a large array into a slow dictionary. */
const storeAt = <B>(list: Array<B>, index: number, value: B): void => {
  while (list.length < index) list.push(value)
  list[index] = value
}

const largestReserve = 2 ** 22

/** Runs a loop and gives its values in input order. */
export const collect = <A, B>(outline: Outline<A>, lanes: Lanes<A, B>): Effect.Effect<Array<B>, unknown> =>
  Effect.suspend(() => {
    const size = sizeOf(outline.source) ?? 0
    // Growing it step by step would be a fifth of the cost of a quick item.
    const values = new Array<B>(Number.isInteger(size) && size >= 0 && size <= largestReserve ? size : 0)
    const result = (loop: Loop<A>): Array<B> => {
      values.length = loop.started
      return values
    }
    return drainLoop(outline, lanes, result, (value, lane) => storeAt(values, lane.index, value))
  })

/** Runs a loop and gives its outcomes in input order. */
export const settleLoop = <A, B>(
  outline: Outline<A>,
  lanes: Lanes<A, B>
): Effect.Effect<Array<Outcome<B, unknown>>, unknown> =>
  Effect.suspend(() => {
    const { source, options } = outline
    const outcomes: Array<Outcome<B, unknown>> = []
    const surplus: Array<Held> = []
    const store = (index: number, outcome: Outcome<B, unknown>): void => storeAt(outcomes, index, outcome)
    const plan: Plan<A> = {
      ...outline,
      options: { ...options, onFailure: options.onFailure ?? "continue" },
      allowsSelfCancel: true,
      serve: lanes((value, lane) => store(lane.index, { _tag: "Succeeded", value })),
      onNoValue: (index, held) => store(index, outcomeOf(held, surplus, options.token?.reason))
    }
    return runLoop(plan, (loop, restore) => {
      // With no list to return, the items' failures travel with the source's.
      if (loop.ownFailures.length > 0) return concludeLoop(loop, restore, () => Effect.succeed(outcomes))
      const total = loop.isHalted ? (sizeOf(source) ?? 0) : 0
      while (outcomes.length < total && total !== Infinity) outcomes.push(cancelled(options.token?.reason))
      return unlessInterrupted(restore, loop.held, () => Effect.as(reportUnobserved(surplus), outcomes))
    })
  })
