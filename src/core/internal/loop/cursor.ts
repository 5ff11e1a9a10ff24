import * as Cause from "effect/Cause"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { hasProperty } from "effect/Predicate"
import * as Stream from "effect/Stream"
import { badOption } from "../../../shared/options.js"
import type { AnyFiber, Spawner } from "../spawner.js"
import { awaitFiber, waitFor } from "../waiting.js"
import { isForeignEffect } from "../../../shared/foreignEffect.js"
import { foreignValue } from "../ownEffect.js"

/** What a loop can run over. It is pulled only as lanes come free, and closed on every way out. */
export type Source<A, E = never, R = never> = Iterable<A> | AsyncIterable<A> | Stream.Stream<A, E, R>

export const nothing: unique symbol = Symbol("nothing")

export interface CursorHost<E = never, R = never> {
  readonly spawner: Spawner<R>
  /** Called when items, or the end, have arrived. */
  dispatch(): void
  sourceFailed(cause: Cause.Cause<E>): void
  sourceThrew(error: unknown): void
}

/** One way to read every kind of source. As it stands, it reads an array. */
export class Cursor<A> {
  protected position = 0
  /** Whether no items will come but those in `items`. */
  protected isDone = true

  constructor(protected items: ReadonlyArray<A> = []) {}

  /** The most items that `take` can give right now: Infinity while that is unknown. */
  get ready(): number {
    return Math.max(0, this.items.length - this.position)
  }

  get hasEnded(): boolean {
    return this.isDone && this.ready === 0
  }

  take(): A | typeof nothing {
    return this.position < this.items.length ? this.items[this.position++]! : nothing
  }

  /** Asks for more when none is ready. */
  request(): void {}

  close(): Effect.Effect<unknown> {
    return Effect.void
  }
}

class IteratorCursor<A> extends Cursor<A> {
  protected override isDone = false
  private iterator: Iterator<A> | undefined

  constructor(
    private readonly source: Iterable<A>,
    private readonly host: CursorHost
  ) {
    super()
  }

  override get ready(): number {
    return this.isDone ? 0 : Infinity
  }

  override take(): A | typeof nothing {
    if (this.isDone) return nothing
    try {
      const result = (this.iterator ??= this.source[Symbol.iterator]()).next()
      if (result.done !== true) return result.value
      this.isDone = true
    } catch (error) {
      this.isDone = true
      this.host.sourceThrew(error)
    }
    return nothing
  }

  override close(): Effect.Effect<unknown> {
    return Effect.sync(() => {
      try {
        if (!this.isDone) (this.iterator ?? this.source[Symbol.iterator]()).return?.()
      } catch (error) {
        this.host.sourceThrew(error)
      }
    })
  }
}

/** A source that gives its items some time after it was asked. */
abstract class BufferedCursor<A> extends Cursor<A> {
  protected isPulling = false
  protected override isDone = false

  constructor(private readonly onArrival: () => void) {
    super()
  }

  override request(): void {
    if (this.isPulling || this.isDone) return
    this.isPulling = true
    this.pull()
  }

  protected abstract pull(): void

  /** Takes the answer to `pull`: items, or undefined at the end. */
  protected receive(items: ReadonlyArray<A> | undefined): void {
    this.isPulling = false
    if (items === undefined) this.isDone = true
    else [this.items, this.position] = [items, 0]
    this.onArrival()
  }
}

// Taken at load, so that a test's fake timers cannot keep a loop from ending.
const { setTimeout, clearTimeout } = globalThis

/** How long closing waits behind a `next()` that is still pending, which a silent socket may never answer. */
const closeGraceMillis = 250

class AsyncIteratorCursor<A> extends BufferedCursor<A> {
  private iterator: AsyncIterator<A> | undefined
  private isDestroyed = false

  constructor(
    private readonly source: AsyncIterable<A>,
    private readonly host: CursorHost
  ) {
    super(() => host.dispatch())
  }

  private open(): AsyncIterator<A> {
    return (this.iterator ??= this.source[Symbol.asyncIterator]())
  }

  protected async pull(): Promise<void> {
    try {
      // Through a promise, so that even a source that throws at once answers after `request` has returned.
      const result = await new Promise<IteratorResult<A>>((resolve) => resolve(this.open().next()))
      if (result.done !== true) return this.receive([result.value])
    } catch (error) {
      const isOurDoing = this.isDestroyed && hasProperty(error, "code") && error.code === "ERR_STREAM_PREMATURE_CLOSE"
      if (!isOurDoing) this.host.sourceThrew(error)
    }
    this.receive(undefined)
  }

  override close(): Effect.Effect<unknown> {
    return Effect.async((resume) => {
      if (this.isDone) return resume(Effect.void)
      // A Node stream's iterator destroys it on return, but not before its first read or during one.
      if (hasProperty(this.source, "destroy") && hasProperty(this.source, "readable")) {
        this.isDestroyed = true
        ;(this.source.destroy as () => void)()
      }
      const grace = this.isPulling ? setTimeout(() => resume(Effect.void), closeGraceMillis) : undefined
      void new Promise((resolve) => resolve(this.open().return?.()))
        .catch((error: unknown) => this.host.sourceThrew(error))
        .then(() => {
          clearTimeout(grace)
          resume(Effect.void)
        })
    })
  }
}

class StreamCursor<A, E, R> extends BufferedCursor<A> {
  private feeder: AnyFiber | undefined
  private resumeFeeder: ((next: Effect.Effect<void>) => void) | undefined
  private isClosing = false

  constructor(
    private readonly source: Stream.Stream<A, E, R>,
    private readonly host: CursorHost<E, R>
  ) {
    super(() => host.dispatch())
  }

  protected pull(): void {
    if (this.feeder !== undefined) return this.resumeFeeder?.(Effect.void)
    const feed = Stream.runForEachChunk(this.source, (chunk) =>
      waitFor<void>((resume) => {
        this.resumeFeeder = resume
        this.receive(Chunk.toReadonlyArray(chunk))
      })
    )
    this.feeder = this.host.spawner.run(feed, (exit) => {
      if (Exit.isFailure(exit) && !(this.isClosing && Cause.isInterruptedOnly(exit.cause))) {
        this.host.sourceFailed(exit.cause)
      }
      this.receive(undefined)
    })
  }

  override close(): Effect.Effect<unknown> {
    this.isClosing = true
    this.host.spawner.interrupt(this.feeder)
    return this.feeder === undefined ? Effect.void : awaitFiber(this.feeder)
  }
}

const isStream = <A, E, R>(source: Source<A, E, R>): source is Stream.Stream<A, E, R> =>
  hasProperty(source, Stream.StreamTypeId)

/** Picks the cursor for a source. Throws if it is none. */
export const cursorOf = <A, E, R>(source: Source<A, E, R>, host: CursorHost<E, R>): Cursor<A> => {
  if (Array.isArray(source)) return new Cursor<A>(source)
  if (isForeignEffect(source as unknown)) throw foreignValue("effect")
  if (hasProperty(source as unknown, "~effect/Stream")) throw foreignValue("Stream")
  // An Effect is iterable for `yield*`, but as a source it means the one-item Stream that its type says.
  if (isStream(source)) return new StreamCursor(source, host)
  if (typeof source === "string" || hasProperty(source, Symbol.iterator)) return new IteratorCursor<A>(source, host)
  if (hasProperty(source, Symbol.asyncIterator)) return new AsyncIteratorCursor(source, host)
  throw badOption("source", "an Iterable, an AsyncIterable or a Stream", source)
}

/** How many items a source holds, where it says so. */
export const sizeOf = (source: unknown): number | undefined => {
  const size = hasProperty(source, "length") ? source.length : hasProperty(source, "size") ? source.size : undefined
  return typeof size === "number" ? size : undefined
}
