import * as Chunk from "effect/Chunk"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { Condition } from "./waiting.js"

/**
 * Values that plain code adds and a Stream takes. It stands in for a Mailbox, which would wake its reader in the async
 * context of the writer, and tells nobody of a read.
 */
export class Outbox<A> {
  values: Array<A> = []
  private isClosed = false
  private readonly hasNews = new Condition()

  push(value: A): void {
    this.values.push(value)
    this.wake()
  }

  /** Has the reader look again. */
  wake(): void {
    this.hasNews.notify()
  }

  /** Says that no more values will come. */
  close(): void {
    this.isClosed = true
    this.wake()
  }

  /** The values, and after `close` the `ending`. `onTake` is told how many it took, whenever the reader has looked. */
  stream<E>(ending: Effect.Effect<void, E>, onTake?: (count: number) => void): Stream.Stream<A, E> {
    const end = Effect.zipRight(Effect.mapError(ending, Option.some), Effect.fail(Option.none()))
    const pull = this.hasNews.until((): Effect.Effect<Chunk.Chunk<A>, Option.Option<E>> | undefined => {
      const { values, isClosed } = this
      this.values = []
      onTake?.(values.length)
      return values.length > 0 ? Effect.succeed(Chunk.unsafeFromArray(values)) : isClosed ? end : undefined
    })
    return Stream.repeatEffectChunkOption(pull)
  }
}

/**
 * A Stream that holds a resource while it runs. `Stream.unwrapScoped` alone would show `acquire` the Stream's Scope in
 * place of the caller's, and so close early whatever a user's code acquires from there.
 */
export const streamUsing = <Resource, A, E, R>(
  acquire: Effect.Effect<Resource, never, R>,
  release: (resource: Resource) => Effect.Effect<void>,
  use: (resource: Resource) => Stream.Stream<A, E>
): Stream.Stream<A, E, R> =>
  Stream.contextWithStream((callers: Context.Context<R>) => {
    const asCaller = Effect.mapInputContext(acquire, (own: Context.Context<never>) => Context.merge(own, callers))
    return Stream.unwrapScoped(Effect.map(Effect.acquireRelease(asCaller, release), use))
  })
