import type * as Effect from "effect/Effect"
import { Heap } from "../heap.js"
import type { Budget } from "./budget.js"

/** The calls with one key, or those with none. */
export class KeyQueue {
  readonly waiting = new Heap<Permit>()
  /** Its permits that have not been released, in any state. */
  permits = 0

  constructor(
    readonly key: unknown,
    readonly budget: Budget
  ) {}
}

/** The priorities that callers may give lie strictly within plus or minus this. */
export const priorityBound = 2 ** 52

/** One call's request to run, and then its right to. */
export class Permit {
  state: "waiting" | "admitted" | "running" | "refused" | "released" = "waiting"
  /** Why it was refused, if that is for a fault of the program. */
  defect: Error | undefined
  /** Resumes the fiber that waits for it. */
  wake: ((next: Effect.Effect<void>) => void) | undefined
  /** Its number in the order of arrival. */
  ticket = 0
  /** The lower, the sooner it starts. */
  rank: number

  constructor(
    readonly queue: KeyQueue,
    readonly weight: number,
    /** The slots it holds once admitted: its weight, or none for a retry whose call has them already. */
    readonly slots: number,
    priority: number
  ) {
    this.rank = -priority
  }

  /** Ranks it before every priority, the lightest first, so that no waiter keeps it from a slot that it would fit. */
  expedite(): this {
    this.rank = this.slots - 2 * priorityBound
    return this
  }
}
