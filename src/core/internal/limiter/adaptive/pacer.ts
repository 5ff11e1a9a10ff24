import type { Estimate } from "./estimate.js"

/** A paced call that starts late by less than this is made up for, so that timers do not lower the rate. */
const catchUpMillis = 25

/**
 * Spaces calls at the estimate's rate. Only accepted calls count against it: bad calls and noise then cost no speed,
 * and a rate above the quota soon has most calls refused, which cannot be taken for noise.
 */
export class Pacer {
  private dueAt = -Infinity
  private restUntil = -Infinity
  /** When the rate was last cut. Volleys are counted from then. */
  private since = 0
  /** The share of recent calls that the rate held back. */
  private heldShare = 0

  isHolding({ rate }: Estimate): boolean {
    return rate < Infinity && this.heldShare > 0.5
  }

  /** When the next call may start. While a cut holds, a service that took a window's calls at once gets them so. */
  opensAt({ rate, hold, volleyMillis }: Estimate): number {
    const { dueAt, since, restUntil } = this
    if (rate === Infinity) return restUntil
    if (volleyMillis === undefined || hold <= 0) return Math.max(dueAt, restUntil)
    return Math.max(since + Math.floor((dueAt + 0.5 / rate - since) / volleyMillis) * volleyMillis, restUntil)
  }

  start(now: number, { rate }: Estimate): void {
    if (rate === Infinity) return
    const isOnTime = now - Math.max(this.dueAt, this.restUntil) < catchUpMillis
    this.heldShare += (Number(isOnTime) - this.heldShare) / 4
    this.dueAt = (isOnTime ? Math.max(this.dueAt, now - catchUpMillis - 1 / rate) : now) + 1 / rate
  }

  /** Gives a refused call's turn back, and starts no call before `restUntil`. */
  refund({ rate }: Estimate, restUntil: number): void {
    this.dueAt -= 1 / rate
    this.restUntil = Math.max(this.restUntil, restUntil)
  }

  /** Begins a lower rate at `since`, with this many calls counted against it. */
  slowDown({ rate }: Estimate, since: number, calls: number): void {
    this.since = since
    this.dueAt = since + calls / rate
    this.heldShare = 1
  }

  /** Drops the wait that a lower rate had set. */
  speedUp(now: number): void {
    this.dueAt = Math.min(this.dueAt, now)
  }
}
