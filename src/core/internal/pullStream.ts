import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Latch } from "./waiting.js"

/** A buffer that plain code fills. Unlike a Mailbox it tells its owner of each read, and wakes readers as `Latch` does. */
export interface Pullable<A, E> {
  /** Opens when there are values, or will be no more. */
  readonly news: Latch
  /** Removes the values that wait. */
  take(): Array<A>
  /** Asked when none waits: how the Stream ends, or undefined if more may come. */
  ending(): Effect.Effect<void, E> | undefined
}

export const pullStream = <A, E>(buffer: Pullable<A, E>): Stream.Stream<A, E> => {
  const pull: Effect.Effect<Chunk.Chunk<A>, Option.Option<E>> = Effect.suspend(() => {
    const values = buffer.take()
    if (values.length > 0) return Effect.succeed(Chunk.unsafeFromArray(values))
    const ending = buffer.ending()
    if (ending !== undefined) return Effect.zipRight(Effect.mapError(ending, Option.some), Effect.fail(Option.none()))
    buffer.news.unsafeClose()
    return Effect.zipRight(buffer.news.await, pull)
  })
  return Stream.repeatEffectChunkOption(pull)
}
