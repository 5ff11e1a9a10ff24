import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { oneOf, wholeNumber } from "../../../shared/options.js"
import { Outbox } from "../outbox.js"
import { Condition } from "../waiting.js"
import type { SubscribeOptions } from "./model.js"

/** One subscriber's bounded buffer. */
class Subscriber<T, E> {
  dropped = 0
  readonly acrossRuns: boolean
  private readonly capacity: number
  private readonly whenFull: NonNullable<SubscribeOptions["whenFull"]>
  private readonly outbox = new Outbox<T>()
  private ending: Effect.Effect<void, E> | undefined
  private isTaken = false

  constructor(
    private readonly hub: Hub<T, E>,
    options: SubscribeOptions
  ) {
    this.capacity = wholeNumber("capacity", options.capacity ?? 1024, 1)
    this.whenFull = oneOf("whenFull", options.whenFull ?? "wait", ["wait", "dropOldest", "dropNewest"])
    this.acrossRuns = options.acrossRuns ?? false
  }

  /** The most items to offer at once. One that drops still gets a turn to read between two bufferfuls. */
  get room(): number {
    return this.whenFull === "wait" ? this.capacity - this.outbox.values.length : this.capacity
  }

  add(items: ReadonlyArray<T>): void {
    for (const item of items) this.outbox.push(item)
    const { values } = this.outbox
    this.dropped += values.splice(
      this.whenFull === "dropOldest" ? 0 : this.capacity,
      values.length - this.capacity
    ).length
  }

  /** Takes no more. After what is buffered, the Stream ends as `ending` does. */
  end(ending: Effect.Effect<void, E> = Effect.void): void {
    this.ending ??= ending
    this.hub.subscribers.delete(this)
    this.hub.hasRoom.notify()
    this.outbox.close()
  }

  readonly stream: Stream.Stream<T, E> = Stream.suspend(() => {
    if (this.isTaken) return Stream.dieMessage("A subscription's Stream can be run only once: subscribe again")
    this.isTaken = true
    const ending = Effect.suspend(() => this.ending!)
    const items = this.outbox.stream(ending, (count) => count > 0 && this.hub.hasRoom.notify())
    return Stream.ensuring(
      items,
      Effect.sync(() => this.end())
    )
  })
}

/** Gives each item to every subscriber. A PubSub has one overflow strategy for all of them, and counts no drops. */
export class Hub<T, E = never> {
  readonly hasRoom = new Condition()
  readonly subscribers = new Set<Subscriber<T, E>>()

  /** Adds a subscriber for the scope. `prepare` sees it before any item can arrive. */
  subscribe(
    options: SubscribeOptions,
    prepare: (subscriber: Subscriber<T, E>) => void
  ): Effect.Effect<Subscriber<T, E>, never, Scope.Scope> {
    const add = Effect.sync(() => {
      const subscriber = new Subscriber(this, options)
      this.subscribers.add(subscriber)
      prepare(subscriber)
      return subscriber
    })
    return Effect.acquireRelease(add, (subscriber) => Effect.sync(() => subscriber.end()))
  }

  /** Hands items over without waiting. */
  offer(items: ReadonlyArray<T>): void {
    for (const subscriber of this.subscribers) subscriber.add(items)
  }

  /** Hands items over as there is room, and tells `onSent` the last of each part. */
  publish(items: ReadonlyArray<T>, onSent: (last: T) => void, from: number = 0): Effect.Effect<void> {
    return this.hasRoom.until(() => {
      let to = items.length
      for (const subscriber of this.subscribers) to = Math.min(to, from + subscriber.room)
      if (to === from) return undefined
      onSent(items[to - 1]!)
      this.offer(to - from === items.length ? items : items.slice(from, to))
      return to === items.length ? Effect.void : Effect.zipRight(Effect.yieldNow(), this.publish(items, onSent, to))
    })
  }
}
