import * as Effect from "effect/Effect"

/**
 * A Deferred for a thread's events to complete. Those all fire in the async context in which the thread was started,
 * and a fiber runs on in the context of whoever wakes it. Waiting on a promise gives each fiber its own back.
 */
export class Completion<A = void> {
  complete!: (value: A) => void
  private readonly promise = new Promise<A>((resolve) => (this.complete = resolve))
  readonly await: Effect.Effect<A> = Effect.promise(() => this.promise)
}
