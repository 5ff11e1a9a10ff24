// Threads load this file, so it must not import Effect.
import type { SharedLoop } from "./protocol.js"

const Flag = { failed: 1, givingUp: 2, broken: 4, stopped: 8 } as const
const Slot = { lastWanted: 0, lowestBreak: 1 } as const
const halting = Flag.givingUp | Flag.broken | Flag.stopped
const unset = 2n ** 62n

/** A loop's failures, breaks and stops, in shared memory, so that a thread in the middle of a chunk sees them. */
export class LoopState {
  private readonly indexes: BigInt64Array
  private readonly flags: Int32Array

  constructor(readonly shared: SharedLoop) {
    this.indexes = new BigInt64Array(shared.memory, 0, 2)
    this.flags = new Int32Array(shared.memory, 16, 1)
  }

  static make(rules: Omit<SharedLoop, "memory">): LoopState {
    const state = new LoopState({ ...rules, memory: new SharedArrayBuffer(20) })
    state.indexes.fill(unset)
    return state
  }

  /** Whether some items are no longer wanted. */
  get isHalting(): boolean {
    return this.has(halting)
  }

  /** The highest index that may still begin. */
  get lastWanted(): number {
    return this.isHalting ? Number(Atomics.load(this.indexes, Slot.lastWanted)) : Infinity
  }

  get isExceptional(): boolean {
    return this.has(Flag.failed)
  }

  get result(): { readonly completed: boolean; readonly lowestBreak: number | null } {
    const lowestBreak = this.has(Flag.broken) ? Number(Atomics.load(this.indexes, Slot.lowestBreak)) : null
    return { completed: !this.has(Flag.broken | Flag.stopped), lowestBreak }
  }

  shouldExit(index: number): boolean {
    return this.has(Flag.givingUp) || index > this.lastWanted
  }

  /** Draining still runs the items before the failed one: in `Parallel` they would all have begun by now. */
  fail(index: number): void {
    Atomics.or(this.flags, 0, Flag.failed)
    if (this.shared.onFailure !== "continue") this.giveUp(this.shared.onFailure === "drain" ? index : -1)
  }

  giveUp(lastWanted: number): void {
    this.lower(Slot.lastWanted, lastWanted)
    Atomics.or(this.flags, 0, Flag.givingUp)
  }

  break(index: number): void {
    this.lower(Slot.lowestBreak, index)
    this.lower(Slot.lastWanted, index)
    if (!this.raise(Flag.broken, Flag.stopped)) throw mixedExits("break", "stop")
  }

  stop(): void {
    if (!this.raise(Flag.stopped, Flag.broken)) throw mixedExits("stop", "break")
    this.lower(Slot.lastWanted, -1)
  }

  private has(flags: number): boolean {
    return (Atomics.load(this.flags, 0) & flags) !== 0
  }

  private raise(flag: number, unless: number): boolean {
    for (;;) {
      const seen = Atomics.load(this.flags, 0)
      if ((seen & unless) !== 0) return false
      if (Atomics.compareExchange(this.flags, 0, seen, seen | flag) === seen) return true
    }
  }

  private lower(slot: number, index: number): void {
    const wanted = BigInt(index)
    for (;;) {
      const seen = Atomics.load(this.indexes, slot)
      if (seen <= wanted || Atomics.compareExchange(this.indexes, slot, seen, wanted) === seen) return
    }
  }
}

/** A mistake in the use of a pool. It counts as a defect, where anything else thrown is a failure. */
export class Misuse extends Error {}

const mixedExits = (second: string, first: string): Misuse =>
  new Misuse(`loop.${second} was called after loop.${first}: use one or the other`)
