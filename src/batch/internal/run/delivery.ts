import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import type { ItemResult } from "../item/model.js"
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
  private readonly early = new Map<number, readonly [Admitted, Fate]>()
  private next = 0
  private isBroken = false

  constructor(
    private readonly onResult: NonNullable<AnyOptions["onResult"]>,
    private readonly isOrdered: boolean,
    private readonly sink: Sink
  ) {}

  /** Returns when the result was delivered, or waits in the buffer. `number` counts the items that lanes have taken. */
  put(number: number, item: Admitted, fate: Fate): Effect.Effect<void, never, unknown> {
    if (!this.isOrdered) return this.turn(this.deliver(item, fate))
    this.early.set(number, [item, fate])
    return number === this.next ? this.turn(this.deliverWaiting()) : Effect.void
  }

  private deliverWaiting(): Effect.Effect<void, never, unknown> {
    return Effect.whileLoop({
      while: () => this.early.has(this.next),
      body: () => this.deliver(...this.early.get(this.next)!),
      step: () => {
        this.early.delete(this.next++)
        this.sink.onRoom()
      }
    })
  }

  private deliver(item: Admitted, fate: Fate): Effect.Effect<void, never, unknown> {
    return Effect.matchCause(
      Effect.suspend(() => {
        if (fate === "withdrawn" || this.isBroken) return Effect.void
        const returned: unknown = this.onResult(toResult(item, fate))
        if (Effect.isEffect(returned)) return returned
        return isPromiseLike(returned) ? Effect.promise(() => returned) : Effect.void
      }),
      {
        onSuccess: () => {
          if (typeof fate !== "string" && !this.isBroken) this.sink.onDelivered(item, fate)
        },
        onFailure: (cause) => {
          this.isBroken = true
          this.sink.onError(cause)
        }
      }
    )
  }
}
