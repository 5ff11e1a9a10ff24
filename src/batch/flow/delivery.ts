import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import type { ItemResult } from "../job/work.js"
import type { Admitted } from "./identify.js"
import type { AnyOptions, Result } from "./options.js"

/** What became of an item that a lane took. One that was withdrawn had not begun. */
export type Fate = ItemResult | "skipped" | "withdrawn"

/** How many results may wait for an earlier item when they are delivered in order. */
export const orderBuffer = 1024

const toResult = ({ work }: Admitted, fate: ItemResult | "skipped"): Result => {
  const about = { index: work.index, line: work.line, key: work.key, item: work.input }
  if (fate === "skipped") return { ...about, status: fate, attempts: 0 }
  const { status, attempts } = fate
  if (fate.status === "succeeded") return { ...about, status: fate.status, attempts, value: JSON.parse(fate.json) }
  return (
    fate.status === "failed" ? { ...about, status, attempts, error: fate.error } : { ...about, status, attempts }
  ) as Result
}

interface Sink {
  /** `onResult` has had it, so it may be recorded. */
  readonly onDelivered: (item: Admitted, result: ItemResult) => void
  /** One more item may start. */
  readonly onRoom: () => void
  readonly onError: (cause: Cause.Cause<unknown>) => void
}

/** Hands results to `onResult` one at a time, in input order if asked. After it has failed once, it gets no more. */
export class Delivery {
  private readonly turn = Effect.unsafeMakeSemaphore(1).withPermits(1)
  private readonly waiting = new Map<number, readonly [Admitted, Fate]>()
  private nextInOrder = 0
  private isBroken = false

  constructor(
    private readonly onResult: NonNullable<AnyOptions["onResult"]>,
    private readonly isOrdered: boolean,
    private readonly sink: Sink
  ) {}

  /**
   * Keeps the result at once, and gives the wait for its delivery, or none if an earlier item is still running. Should
   * that wait be interrupted, `finish` delivers it. `number` counts the items that lanes have taken.
   */
  put(number: number, item: Admitted, fate: Fate): Effect.Effect<void, never, unknown> {
    this.waiting.set(number, [item, fate])
    if (!this.isOrdered) return this.turn(this.deliver(number))
    if (number !== this.nextInOrder) return Effect.void
    return this.turn(
      Effect.whileLoop({
        while: () => this.waiting.has(this.nextInOrder),
        body: () => this.deliver(this.nextInOrder),
        step: () => {
          this.nextInOrder++
          this.sink.onRoom()
        }
      })
    )
  }

  /** Delivers what a cancelled run has left waiting. */
  finish(): Effect.Effect<void, never, unknown> {
    const left = [...this.waiting.keys()].sort((a, b) => a - b)
    return Effect.forEach(left, (number) => this.deliver(number), { discard: true })
  }

  /** Uninterruptible, so that a result is delivered and recorded, or neither. */
  private deliver(number: number): Effect.Effect<void, never, unknown> {
    return Effect.uninterruptible(
      Effect.suspend(() => {
        const [item, fate] = this.waiting.get(number)!
        this.waiting.delete(number)
        if (fate === "withdrawn" || this.isBroken) return Effect.void
        return Effect.matchCause(this.call(toResult(item, fate)), {
          onSuccess: () => (fate === "skipped" ? undefined : this.sink.onDelivered(item, fate)),
          onFailure: (cause) => {
            this.isBroken = true
            this.sink.onError(cause)
          }
        })
      })
    )
  }

  private call(result: Result): Effect.Effect<unknown, unknown, unknown> {
    return Effect.suspend(() => {
      const returned: unknown = this.onResult(result)
      if (Effect.isEffect(returned)) return returned
      return isPromiseLike(returned) ? Effect.promise(() => returned) : Effect.void
    })
  }
}
