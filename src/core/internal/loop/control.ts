import * as Effect from "effect/Effect"
import type { LaneLoop } from "./engine.js"

/** What an item of `forEach` can ask of its loop. Using both `break` and `stop` in one loop is a defect. */
export interface LoopControl {
  /** Starts no item after this one. Every item before it still runs, and the lowest break wins. */
  readonly break: Effect.Effect<void>
  /** Starts no more items. Those running go on. */
  readonly stop: Effect.Effect<void>
  /** Whether some item has failed. */
  readonly isExceptional: boolean
  /** Whether this item may as well return: the loop was stopped, cancelled, ended by a failure, or broken below it. */
  readonly shouldExit: boolean
}

/** How a `forEach` ended. */
export interface LoopResult {
  /** False after a `break` or a `stop`. */
  readonly completed: boolean
  /** The lowest index that called `break`, or null. */
  readonly lowestBreak: number | null
}

/** The breaks and stops of one run. */
export class Exits {
  isStopped = false
  lowestBreak: number | null = null

  /** Whether the item at `index` is no longer wanted. */
  excludes(index: number): boolean {
    return this.isStopped || (this.lowestBreak !== null && this.lowestBreak < index)
  }

  get result(): LoopResult {
    return { completed: !this.isStopped && this.lowestBreak === null, lowestBreak: this.lowestBreak }
  }
}

export class ItemControl<A, E> implements LoopControl {
  constructor(
    private readonly loop: LaneLoop<A, E>,
    private readonly exits: Exits,
    private readonly index: number
  ) {}

  get break(): Effect.Effect<void> {
    return Effect.sync(() => {
      if (this.exits.isStopped) throw new Error("loop.break was called after loop.stop: use one or the other")
      this.exits.lowestBreak = Math.min(this.exits.lowestBreak ?? Infinity, this.index)
      // Items are taken in order, so every lower index already has a lane.
      this.loop.halt()
    })
  }

  get stop(): Effect.Effect<void> {
    return Effect.sync(() => {
      if (this.exits.lowestBreak !== null)
        throw new Error("loop.stop was called after loop.break: use one or the other")
      this.exits.isStopped = true
      this.loop.halt()
    })
  }

  get isExceptional(): boolean {
    return this.loop.held.length + this.loop.ownFailures.length > 0
  }

  get shouldExit(): boolean {
    return this.loop.isGivingUp || this.exits.excludes(this.index)
  }
}
