import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { badOption } from "../../../shared/options.js"
import type { Origin } from "../../../shared/origin.js"
import type { AggregateFailure } from "../../AggregateFailure.js"
import { ownEffect } from "../ownEffect.js"
import type { Cancelled, Token } from "../token.js"
import { warnOfUnknownOptions } from "../unknownOptions.js"
import type { Source } from "./cursor.js"
import type { Lane, Loop } from "./engine.js"
import { fiberLane } from "./fiberLane.js"
import { type LoopOptions, optionNames, type Options } from "./options.js"
import { RequestBatcher } from "./requests.js"
import type { Lanes, Outline } from "./run.js"

/** What a loop fails with: every failure of its items and its source, or `Cancelled` if it has a token. */
export type LoopError<E, T extends Token | undefined = undefined> =
  AggregateFailure.Of<E> | NoInfer<T extends Token ? Cancelled : never>

/** A loop over effects, as its caller described it. */
export interface EffectLoop<A, B, E, R, SE, SR, T extends Token | undefined> extends Pick<Outline<A>, "siteOf"> {
  readonly source: Source<A, SE, SR>
  readonly body: (lane: Lane<A>, loop: Loop<A>) => Effect.Effect<B, E, R>
  readonly options: LoopOptions<T>
  readonly origin: Origin
  readonly defaults?: Pick<Options, "concurrency" | "onFailure">
  /** The options that this kind of loop takes besides. */
  readonly moreOptions?: ReadonlyArray<string>
}

/** Checks a loop's options, and gives its parts for the engine. */
export const prepare = <A, B, E, R, SE, SR, T extends Token | undefined>({
  source,
  body,
  options,
  origin,
  siteOf,
  defaults,
  moreOptions = []
}: EffectLoop<A, B, E, R, SE, SR, T>): Effect.Effect<[Outline<A>, Lanes<A, B>], never, R | SR> =>
  Effect.withFiberRuntime((fiber) => {
    const { concurrency = defaults?.concurrency, onFailure = defaults?.onFailure, batching = false } = options
    if (![true, false, "inherit"].includes(batching)) throw badOption("batching", 'true, false or "inherit"', batching)
    const isBatching = batching === "inherit" ? fiber.getFiberRef(FiberRef.currentRequestBatchingEnabled) : batching
    const limit = concurrency === "inherit" ? fiber.getFiberRef(FiberRef.currentConcurrency) : concurrency
    let batcher: RequestBatcher<A> | undefined
    const batched: typeof body = (lane, loop) =>
      (batcher ??= new RequestBatcher(loop, { origin })).run(ownEffect(body(lane, loop)))
    const outline: Outline<A> = {
      source,
      origin,
      siteOf,
      options: { ...options, concurrency: limit, onFailure },
      onDispatch: isBatching ? () => batcher?.review() : undefined
    }
    return Effect.as(warnOfUnknownOptions(options, [...optionNames, "token", "batching", ...moreOptions], origin), [
      outline,
      (onValue) => fiberLane(isBatching ? batched : body, onValue)
    ])
  })

/** Runs a loop with `run`. The engine forgets the types of errors, and this is where they come back. */
export const runEffectLoop = <A, B, E, R, SE, SR, T extends Token | undefined, Z>(
  loop: EffectLoop<A, B, E, R, SE, SR, T>,
  run: (outline: Outline<A>, lanes: Lanes<A, B>) => Effect.Effect<Z, unknown>
): Effect.Effect<Z, LoopError<E | SE, T>, R | SR> =>
  Effect.flatMap(prepare(loop), (parts) => run(...parts) as Effect.Effect<Z, LoopError<E | SE, T>>)
