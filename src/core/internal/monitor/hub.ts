import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { oneOf, wholeNumber } from "../../../shared/options.js"
import type { SubscribeOptions } from "./model.js"
import { pullStream } from "../pullStream.js"
import { Latch } from "../waiting.js"

// Effect's PubSub has one overflow strategy for all subscribers and counts no drops.

/** One subscriber's bounded buffer. */
export class Subscriber<T> {
  dropped = 0
  readonly capacity: number
  readonly whenFull: NonNullable<SubscribeOptions["whenFull"]>
  readonly acrossRuns: boolean
  private buffer: Array<T> = []
  private ending: Effect.Effect<void, unknown> | undefined
  private isTaken = false
  private readonly hasNews = new Latch()

  constructor(
    private readonly hub: Hub<T>,
    options: SubscribeOptions
  ) {
    this.capacity = wholeNumber("capacity", options.capacity ?? 1024, 1)
    this.whenFull = oneOf("whenFull", options.whenFull ?? "wait", ["wait", "dropOldest", "dropNewest"])
    this.acrossRuns = options.acrossRuns ?? false
  }

  /** The most items to offer at once. One that drops still gets a turn to read between two bufferfuls. */
  get room(): number {
    return this.whenFull === "wait" ? this.capacity - this.buffer.length : this.capacity
  }

  add(items: ReadonlyArray<T>): void {
    for (const item of items) this.buffer.push(item)
    const excess = this.buffer.length - this.capacity
    if (excess > 0) {
      this.dropped += excess
      this.buffer.splice(this.whenFull === "dropOldest" ? 0 : this.capacity, excess)
    }
    this.hasNews.unsafeOpen()
  }

  /** Takes no more. After what is buffered, the Stream ends as `ending` does. */
  end(ending: Effect.Effect<void, unknown>): void {
    this.ending ??= ending
    this.hub.remove(this)
    this.hasNews.unsafeOpen()
  }

  private take(): Array<T> {
    if (this.buffer.length > 0) this.hub.hasRoom.unsafeOpen()
    return this.buffer.splice(0)
  }

  get stream(): Stream.Stream<T, unknown> {
    return Stream.suspend(() => {
      if (this.isTaken) return Stream.dieMessage("A subscription's Stream can be run only once: subscribe again")
      this.isTaken = true
      return Stream.ensuring(
        pullStream({ news: this.hasNews, take: () => this.take(), ending: () => this.ending }),
        Effect.sync(() => this.end(Effect.void))
      )
    })
  }
}

/** Gives each item to every subscriber. */
export class Hub<T> {
  readonly hasRoom = new Latch()
  private readonly subscribers = new Set<Subscriber<T>>()

  /** Adds a subscriber for the scope. `prepare` sees it before any item can arrive. */
  subscribe(
    options: SubscribeOptions,
    prepare: (subscriber: Subscriber<T>) => void
  ): Effect.Effect<Subscriber<T>, never, Scope.Scope> {
    const add = Effect.sync(() => {
      const subscriber = new Subscriber(this, options)
      this.subscribers.add(subscriber)
      prepare(subscriber)
      return subscriber
    })
    return Effect.acquireRelease(add, (subscriber) => Effect.sync(() => subscriber.end(Effect.void)))
  }

  remove(subscriber: Subscriber<T>): void {
    this.subscribers.delete(subscriber)
    this.hasRoom.unsafeOpen()
  }

  /** Hands items over without waiting. */
  offer(items: ReadonlyArray<T>): void {
    for (const subscriber of this.subscribers) subscriber.add(items)
  }

  /** Hands items over as there is room, and tells `onSent` the last of each part. */
  publish(items: ReadonlyArray<T>, onSent: (last: T) => void, from: number = 0): Effect.Effect<void> {
    return Effect.suspend(() => {
      let to = items.length
      for (const subscriber of this.subscribers) to = Math.min(to, from + subscriber.room)
      if (to === from) {
        this.hasRoom.unsafeClose()
        return Effect.zipRight(this.hasRoom.await, this.publish(items, onSent, from))
      }
      onSent(items[to - 1]!)
      this.offer(to - from === items.length ? items : items.slice(from, to))
      return to === items.length ? Effect.void : Effect.zipRight(Effect.yieldNow(), this.publish(items, onSent, to))
    })
  }

  /** Ends the subscribers of one run. */
  endRun(ending: Effect.Effect<void, unknown>): void {
    for (const subscriber of this.subscribers) if (!subscriber.acrossRuns) subscriber.end(ending)
  }

  endAll(): void {
    for (const subscriber of this.subscribers) subscriber.end(Effect.void)
  }
}
