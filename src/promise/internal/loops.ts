import * as Chunk from "effect/Chunk"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import {
  AsyncContext,
  collect,
  concludeLoop,
  fiberLane,
  type Lanes,
  type Outline,
  runLoop,
  settleLoop,
  streamLoop,
  type Token
} from "../../core/kernel.js"
import { durationMillis, wholeNumber } from "../../shared/options.js"
import { Origin } from "../../shared/origin.js"
import type { Outcome } from "../../core/Outcome.js"
import type * as Parallel from "../../core/Parallel.js"
import * as Policy from "../../core/Policy.js"
import { call } from "./call.js"
import { type ItemBody, promiseLanes } from "./promiseLane.js"
import { type CallOptions, reportingTo, runWithToken, tokenFor, unwrap } from "./run.js"

/** What the loops take. Durations are milliseconds, or text like `"5 seconds"`. */
export interface LoopOptions extends CallOptions, Omit<Parallel.Options, "token"> {
  /** How often to try a failed item again, with the backoff of `retry`. Default: 0. */
  readonly retries?: number | undefined
  /** The time one attempt may take. The loop aborts its signal and moves on without waiting for it. */
  readonly timeout?: Duration.DurationInput | undefined
}

/** What `stream` takes beyond the options of every loop. */
export interface StreamOptions extends LoopOptions, Pick<Parallel.StreamOptions, "ordered" | "buffer"> {}

type Source<A> = Iterable<A> | AsyncIterable<A>

/** Takes the caller's line and async context now, and gives the loop's parts once the token is known. */
const prepare = <A, B>(
  caller: (...args: never) => unknown,
  source: Source<A>,
  body: ItemBody<A, B>,
  options: LoopOptions
): ((token: Token | undefined) => [Outline<A>, Lanes<A, B>]) => {
  const origin = new Origin(caller)
  const context = new AsyncContext()
  return (token) => {
    const outline = { source, origin, context, options: { ...options, token }, expectsThrows: true }
    const retries = wholeNumber("retries", options.retries ?? 0, 0)
    const timeout = options.timeout === undefined ? undefined : durationMillis("timeout", options.timeout)
    if (retries === 0 && timeout === undefined) return [outline, promiseLanes(body)]
    const run = (item: A, index: number): Effect.Effect<B, unknown> => {
      const attempt = call((signal) => body(item, index, signal), { signal: options.signal, timeout }, context)
      return retries === 0 ? attempt : Policy.retry(attempt, { retries })
    }
    return [outline, (onValue) => fiberLane((lane) => run(lane.item, lane.index), onValue)]
  }
}

/**
 * Runs `body` on every item and resolves to the values in input order. It rejects with an `AggregateFailure`, whose
 * `errors` are the very values thrown, and only after the running bodies have settled.
 */
export const map = <A, B>(source: Source<A>, body: ItemBody<A, B>, options: LoopOptions = {}): Promise<Array<B>> => {
  const parts = prepare(map, source, body, options)
  return runWithToken(options, (token) => collect(...parts(token)))
}

/**
 * Like `map`, but resolves to an `Outcome` for each item and rejects only if the source throws. `onFailure` defaults to
 * `"continue"`. After an abort the items left are `Cancelled`; those of a source with no size are left out.
 */
export const settle = <A, B>(
  source: Source<A>,
  body: ItemBody<A, B>,
  options: LoopOptions = {}
): Promise<Array<Outcome<B, unknown>>> => {
  const parts = prepare(settle, source, body, options)
  return runWithToken(options, (token) => settleLoop(...parts(token)))
}

/** Like `map`, but keeps no values, so memory stays flat. */
export const forEach = <A>(source: Source<A>, body: ItemBody<A, unknown>, options: LoopOptions = {}): Promise<void> => {
  const parts = prepare(forEach, source, body, options)
  return runWithToken(options, (token) => {
    const [outline, lanes] = parts(token)
    return runLoop({ ...outline, serve: lanes(() => {}) }, (loop, restore) =>
      concludeLoop(loop, restore, () => Effect.void)
    )
  })
}

/**
 * The values as they come, at most `concurrency + buffer` items ahead of the consumer. Failed items are left out and
 * thrown together after the last value. Leaving the `for await` aborts the running bodies and waits for them.
 */
export const stream = <A, B>(
  source: Source<A>,
  body: ItemBody<A, B>,
  options: StreamOptions = {}
): AsyncIterable<B> => {
  const parts = prepare(stream, source, body, options)
  const open = Effect.flatMap(tokenFor(options), (token) => Stream.toPull(streamLoop(...parts(token))))
  const run = async <Z>(effect: Effect.Effect<Z, unknown>): Promise<Z> =>
    unwrap(await Effect.runPromiseExit(reportingTo(options, effect)))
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
