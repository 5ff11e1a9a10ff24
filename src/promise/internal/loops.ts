import * as Chunk from "effect/Chunk"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import {
  AsyncContext,
  collect,
  drainLoop,
  fiberLane,
  type Lanes,
  type Outline,
  optionNames,
  remind,
  settleLoop,
  streamLoop,
  type Token,
  warnOfUnknownOptions,
  withSpawner
} from "../../core/kernel.js"
import { durationMillis, wholeNumber } from "../../shared/options.js"
import { Origin } from "../../shared/origin.js"
import type { Outcome } from "../../core/Outcome.js"
import type * as Parallel from "../../core/Parallel.js"
import * as Policy from "../../core/Policy.js"
import { type Body, call, type Rejection } from "./call.js"
import { type ItemBody, promiseLanes } from "./promiseLane.js"
import { type CallOptions, runPromise, tokenFor, withToken } from "./run.js"
import { describeValue } from "../../shared/describe.js"

/** What the loops take. Durations are milliseconds, or text like `"5 seconds"`. */
export interface LoopOptions extends CallOptions, Omit<Parallel.Options, "token"> {
  /** How often to try a failed item again, with the backoff of `retry`. Default: 0. */
  readonly retries?: number | undefined
  /** The time one attempt may take. The loop aborts its signal and moves on without waiting for it. */
  readonly timeout?: Duration.DurationInput | undefined
  /**
   * Keeps a timed-out body's slot until it has settled, so that `concurrency` holds even for code that ignores its
   * signal. The item still fails with the timeout, and a retry waits too. Default: false.
   */
  readonly waitAfterTimeout?: boolean | undefined
}

/** What `stream` takes beyond the options of every loop. */
export interface StreamOptions extends LoopOptions, Pick<Parallel.StreamOptions, "ordered" | "buffer"> {}

type Source<A> = Iterable<A> | AsyncIterable<A>

const loopOptionNames = [...optionNames, "signal", "onUnobserved", "retries", "timeout", "waitAfterTimeout"]

/** Runs `use`, and then waits for the promise of the body that it called, which a timeout has walked away from. */
const untilSettled = <B>(
  body: Body<B>,
  describe: () => string,
  use: (body: Body<B>) => Effect.Effect<B, Rejection>
): Effect.Effect<B, Rejection> =>
  withSpawner((spawner) => {
    let running: Promise<B> | undefined
    const tracked: Body<B> = (signal) =>
      (running = (async () => body(signal))().finally(() => void (running = undefined)))
    const wait = Effect.suspend(() => {
      if (running === undefined) return Effect.void
      const warning = (): string =>
        `A loop still waits for ${describe()}, which timed out 5 s ago and ignores its signal`
      const settled = Promise.allSettled([running]).then(remind(spawner, warning))
      return Effect.promise(() => settled)
    })
    return Effect.ensuring(use(tracked), wait)
  })

/** Takes the caller's line and async context now, and outlines the loop once the token is known. */
const prepare = <A, B>(
  caller: (...args: never) => unknown,
  source: Source<A>,
  body: ItemBody<A, B>,
  options: LoopOptions,
  names: ReadonlyArray<string> = loopOptionNames
): ((token: Token | undefined) => Effect.Effect<Outline<A, B, Rejection, Rejection, never, Token | undefined>>) => {
  const origin = new Origin(caller)
  const context = new AsyncContext()
  const makeLanes = (): Lanes<A, B, Rejection, never> => {
    const retries = wholeNumber("retries", options.retries ?? 0, 0)
    const timeout = options.timeout === undefined ? undefined : durationMillis("timeout", options.timeout)
    if (retries === 0 && timeout === undefined) return promiseLanes(body)
    const once = (body: Body<B>): Effect.Effect<B, Rejection> =>
      call(body, { signal: options.signal, timeout }, context)
    const run = (item: A, index: number): Effect.Effect<B, Rejection> => {
      const bound: Body<B> = (signal) => body(item, index, signal)
      const describe = (): string => `item ${index}: ${describeValue(item)}`
      const attempt = options.waitAfterTimeout === true ? untilSettled(bound, describe, once) : once(bound)
      return retries === 0 ? attempt : Policy.retry(attempt, { retries })
    }
    return (onValue) => fiberLane((lane) => run(lane.item, lane.index), onValue)
  }
  return (token) =>
    Effect.map(warnOfUnknownOptions(options, names, origin), () => ({
      source,
      origin,
      context,
      options: { ...options, token },
      sourceError: identity,
      lanes: makeLanes()
    }))
}

const runLoop = <Loop, Z, E>(
  options: CallOptions,
  outline: (token: Token | undefined) => Effect.Effect<Loop>,
  run: (loop: Loop) => Effect.Effect<Z, E>
): Promise<Z> =>
  runPromise(
    options,
    withToken(options, (token) => Effect.flatMap(outline(token), run))
  )

/**
 * Runs `body` on every item and resolves to the values in input order. It rejects with an `AggregateFailure`, whose
 * `errors` are the very values thrown, and only after the running bodies have settled.
 *
 * @example
 * ```ts
 * import { map } from "taskwright/promise"
 *
 * const urls = ["https://example.com/a", "https://example.com/b"]
 * const statuses = await map(urls, async (url, _, signal) => (await fetch(url, { signal })).status, {
 *   concurrency: 8,
 *   retries: 2,
 *   timeout: "10 seconds"
 * })
 * console.log(statuses)
 * ```
 */
export const map = <A, B>(source: Source<A>, body: ItemBody<A, B>, options: LoopOptions = {}): Promise<Array<B>> =>
  runLoop(options, prepare(map, source, body, options), collect)

/**
 * Like `map`, but resolves to an `Outcome` for each item and rejects only if the source throws. `onFailure` defaults to
 * `"continue"`. After an abort the items left are `Cancelled`; those of a source with no size are left out.
 */
export const settle = <A, B>(
  source: Source<A>,
  body: ItemBody<A, B>,
  options: LoopOptions = {}
): Promise<Array<Outcome<B, unknown>>> => runLoop(options, prepare(settle, source, body, options), settleLoop)

/** Like `map`, but keeps no values, so memory stays flat. */
export const forEach = <A>(source: Source<A>, body: ItemBody<A, unknown>, options: LoopOptions = {}): Promise<void> =>
  runLoop(options, prepare(forEach, source, body, options), (loop) => drainLoop(loop, () => {}))

/**
 * The values as they come, at most `concurrency + buffer` items ahead of the consumer. Failed items are left out and
 * thrown together after the last value. Leaving the `for await` aborts the running bodies and waits for them.
 */
export const stream = <A, B>(
  source: Source<A>,
  body: ItemBody<A, B>,
  options: StreamOptions = {}
): AsyncIterable<B> => {
  const outline = prepare(stream, source, body, options, [...loopOptionNames, "ordered", "buffer"])
  const open = Effect.flatMap(Effect.flatMap(tokenFor(options), outline), (loop) => Stream.toPull(streamLoop(loop)))
  const run = <Z, E>(effect: Effect.Effect<Z, E>): Promise<Z> => runPromise(options, effect)
  return {
    async *[Symbol.asyncIterator]() {
      const scope = await run(Scope.make())
      try {
        const pull = Effect.catchAll(
          await run(Scope.extend(open, scope)),
          Option.match({ onNone: () => Effect.succeed(undefined), onSome: Effect.fail })
        )
        for (let chunk = await run(pull); chunk !== undefined; chunk = await run(pull))
          yield* Chunk.toReadonlyArray(chunk)
      } finally {
        await run(Scope.close(scope, Exit.void))
      }
    }
  }
}
