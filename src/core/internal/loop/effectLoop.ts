import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { badOption } from "../../../shared/options.js"
import type { Origin } from "../../../shared/origin.js"
import { ownEffect } from "../ownEffect.js"
import type { Token } from "../token.js"
import { warnOfUnknownOptions } from "../unknownOptions.js"
import type { Source } from "./cursor.js"
import { type Body, fiberLane } from "./fiberLane.js"
import { type LoopOptions, optionNames } from "./options.js"
import { RequestBatcher } from "./requests.js"
import type { Outline } from "./run.js"

/** Checks the options of a loop over effects, which may include `moreOptions`, and outlines one run of it. */
export const effectLoop = <A, B, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  origin: Origin,
  source: Source<A, SE, SR>,
  body: Body<A, B, E, R>,
  options: LoopOptions<T>,
  moreOptions: ReadonlyArray<string> = []
): Effect.Effect<Outline<A, B, E, SE, R | SR, T>> =>
  Effect.withFiberRuntime((fiber) => {
    const { concurrency, batching = false } = options
    if (![true, false, "inherit"].includes(batching)) throw badOption("batching", 'true, false or "inherit"', batching)
    const isBatching = batching === "inherit" ? fiber.getFiberRef(FiberRef.currentRequestBatchingEnabled) : batching
    const limit = concurrency === "inherit" ? fiber.getFiberRef(FiberRef.currentConcurrency) : concurrency
    let batcher: RequestBatcher | undefined
    const batched: typeof body = (lane, loop) =>
      (batcher ??= new RequestBatcher(loop, { origin })).run(ownEffect(body(lane, loop)))
    return Effect.as(warnOfUnknownOptions(options, [...optionNames, "token", "batching", ...moreOptions], origin), {
      source,
      origin,
      options: { ...options, concurrency: limit },
      onDispatch: isBatching ? () => batcher?.review() : undefined,
      lanes: (onValue) => fiberLane(isBatching ? batched : body, onValue)
    })
  })
