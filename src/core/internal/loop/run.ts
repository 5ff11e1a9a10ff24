import * as Effect from "effect/Effect"
import type { AggregateFailure } from "../../AggregateFailure.js"
import type { Outcome } from "../../Outcome.js"
import { cancelled, conclude, outcomeOf, reportUnobserved, unlessInterrupted } from "../deliver.js"
import type { Held } from "../failure.js"
import { type Spawner, withSpawner } from "../spawner.js"
import { type Cancelled, cancelledBy, type Token } from "../token.js"
import { awaitOrStop, type Restore } from "../waiting.js"
import { sizeOf } from "./cursor.js"
import { type Lane, Loop, type Plan, type Serve } from "./engine.js"
import type { StreamOptions } from "./options.js"

/** What a loop fails with: every failure of its items and its source, or `Cancelled` if it has a token. */
export type LoopError<E, T extends Token | undefined = undefined> =
  AggregateFailure.Of<E> | NoInfer<T extends Token ? Cancelled : never>

/** Makes the lanes of a loop, given where their values go. */
export type Lanes<A, B, E, R> = (onValue: (value: B, lane: Lane<A>) => void) => Serve<A, E, R>

/** A plan whose items give values `B` that have nowhere to go yet. */
export interface Outline<A, B, E, SE, R, T extends Token | undefined> extends Omit<Plan<A, E, SE, R>, "serve"> {
  readonly options: StreamOptions<T>
  readonly lanes: Lanes<A, B, E, R>
}

/** Starts a loop. Call it uninterruptibly, and see the loop end. */
export const startLoop = <A, E = never, SE = never, R = never>(
  plan: Plan<A, E, SE, R>
): Effect.Effect<Loop<A, E, SE, R>, never, R> =>
  withSpawner((spawner: Spawner<R>) => {
    const loop = new Loop(spawner, plan)
    loop.start()
    return Effect.succeed(loop)
  })

/** Raises a finished loop's failures, or `Cancelled`; with neither, gives `result`. */
export const concludeLoop = <A, E, SE, R, T extends Token | undefined, Z>(
  loop: Loop<A, E, SE, R>,
  token: T | undefined,
  restore: Restore,
  result: () => Z
): Effect.Effect<Z, LoopError<E | SE, T>> =>
  conclude(restore, loop.failures, () => (loop.wasCutByToken ? Effect.fail(cancelledBy(token)) : Effect.sync(result)))

/** Runs a loop to its end, however the caller fares, and then `finish`, still uninterruptibly. */
export const runLoop = <A, E, SE, R, Z, X>(
  plan: Plan<A, E, SE, R>,
  finish: (loop: Loop<A, E, SE, R>, restore: Restore) => Effect.Effect<Z, X>
): Effect.Effect<Z, X, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(startLoop(plan), (loop) =>
      Effect.flatMap(
        awaitOrStop(restore, loop.ended.await, () => loop.cancel()),
        () => finish(loop, restore)
      )
    )
  )

/** Runs a loop, and gives `result` for the number of its items unless it failed or was cancelled. */
export const drainLoop = <A, B, E, SE, R, T extends Token | undefined, Z>(
  outline: Outline<A, B, E, SE, R, T>,
  result: (count: number) => Z,
  onValue: (value: B, lane: Lane<A>) => void = () => {}
): Effect.Effect<Z, LoopError<E | SE, T>, R> =>
  runLoop({ ...outline, serve: outline.lanes(onValue) }, (loop, restore) =>
    concludeLoop(loop, outline.options.token, restore, () => result(loop.started))
  )

/** Stores without leaving holes, which would turn a large array into a slow dictionary. */
const storeAt = <B>(list: Array<B>, index: number, value: B): void => {
  while (list.length < index) list.push(value)
  list[index] = value
}

const largestReserve = 2 ** 22

/** Runs a loop and gives its values in input order. */
export const collect = <A, B, E, SE, R, T extends Token | undefined>(
  outline: Outline<A, B, E, SE, R, T>
): Effect.Effect<Array<B>, LoopError<E | SE, T>, R> =>
  Effect.suspend(() => {
    const size = sizeOf(outline.source) ?? 0
    // Growing it step by step would be a fifth of the cost of a quick item.
    const values = new Array<B>(Number.isInteger(size) && size >= 0 && size <= largestReserve ? size : 0)
    const result = (count: number): Array<B> => Object.assign(values, { length: count })
    return drainLoop(outline, result, (value, lane) => storeAt(values, lane.index, value))
  })

/** Only a source that fails leaves no list to return. The items' failures then travel with its own. */
export type SettleError<E, SE> = [SE] extends [never] ? never : AggregateFailure.Of<E | SE>

/** Runs a loop and gives its outcomes in input order. */
export const settleLoop = <A, B, E, SE, R, T extends Token | undefined>(
  outline: Outline<A, B, E, SE, R, T>
): Effect.Effect<Array<Outcome<B, E>>, SettleError<E, SE>, R> =>
  Effect.suspend(() => {
    const { source, options, lanes } = outline
    const outcomes: Array<Outcome<B, E>> = []
    const surplus: Array<Held> = []
    const plan: Plan<A, E, SE, R> = {
      ...outline,
      options: { ...options, onFailure: options.onFailure ?? "continue" },
      allowsSelfCancel: true,
      serve: lanes((value, lane) => storeAt(outcomes, lane.index, { _tag: "Succeeded", value })),
      onNoValue: (index, held) => storeAt(outcomes, index, outcomeOf(held, surplus, options.token?.reason))
    }
    return runLoop(plan, (loop, restore) => {
      if (loop.ownFailures.length > 0)
        return conclude(restore, loop.failures, () => Effect.succeed(outcomes)) as Effect.Effect<
          typeof outcomes,
          SettleError<E, SE>
        >
      const total = loop.isHalted ? (sizeOf(source) ?? 0) : 0
      while (outcomes.length < total && total !== Infinity) outcomes.push(cancelled(options.token?.reason))
      return unlessInterrupted(restore, loop.held, () => Effect.as(reportUnobserved(surplus), outcomes))
    })
  })
