import * as Chunk from "effect/Chunk"
import * as Context from "effect/Context"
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

/**
 * A Stream that holds a resource while it runs. `Stream.unwrapScoped` alone would show `acquire` the Stream's Scope in
 * place of the caller's, and so close early whatever a user's code acquires from there.
 */
export const streamUsing = <Resource, A, E>(
  acquire: Effect.Effect<Resource>,
  release: (resource: Resource) => Effect.Effect<void>,
  use: (resource: Resource) => Stream.Stream<A, E>
): Stream.Stream<A, E> =>
  Stream.contextWithStream((callers: Context.Context<never>) => {
    const asCaller = Effect.mapInputContext(acquire, (own: Context.Context<never>) => Context.merge(own, callers))
    return Stream.unwrapScoped(Effect.map(Effect.acquireRelease(asCaller, release), use))
  })
