import { BurstDetector, type Refusal } from "./bursts.js"
import { type Congestion, cut } from "./cut.js"
import { easeOff, type Estimate, firstEstimate, grow, type Load, restore } from "./estimate.js"

/** A burst that has lost this much of its evidence was no overload after all. */
const refutedBelow = 0.6
const mostCutsKept = 16

/**
 * Keeps the estimate, and answers for each cut. Only a call that is refused and later succeeds shows that the service
 * was the cause, so a cut is followed by no other until one has. A cut is undone if its burst turns out to have been
 * bad calls or noise.
 */
export class Learner {
  estimate: Estimate = firstEstimate
  readonly bursts = new BurstDetector()
  /** The cuts that may yet be undone, oldest first. */
  private cuts: Array<{ readonly before: Estimate; readonly burst: ReadonlyArray<Refusal> }> = []
  /** When the burst behind the last cut came, and when a call that had been refused last succeeded. */
  private cutAt = -Infinity
  private recoveredAt = -Infinity

  /** Whether a refused call has succeeded since the last cut. */
  get isConfirmed(): boolean {
    return this.recoveredAt > this.cutAt
  }

  recovered(now: number): void {
    this.recoveredAt = now
  }

  grow(load: Load): void {
    this.estimate = grow(this.estimate, load)
  }

  /** Hears of a refusal outside a congestion, and gives what the burst detector makes of it. */
  refused(refusal: Refusal): ReturnType<BurstDetector["refused"]> {
    const { bursts, cuts } = this
    while (cuts.length > 0 && bursts.evidenceOf(cuts.at(-1)!.burst) < refutedBelow) {
      this.estimate = restore(this.estimate, cuts.pop()!.before)
    }
    const { estimate } = this
    const eased = easeOff(estimate)
    // A pace on a quota's edge is refused now and then, so that is noise only once the pace has given all the way.
    const verdict = bursts.refused(
      refusal,
      estimate.rate === Infinity || (!estimate.isRaised && eased.rate === estimate.rate)
    )
    if (verdict.burst === undefined && refusal.chanceOfBad() < 0.1) this.estimate = eased
    return verdict
  }

  /** Hears of a congestion that has ended, with the burst that began it and its time. */
  congested(congestion: Congestion, burst: ReadonlyArray<Refusal>, at: number): void {
    const { estimate: before } = this
    const after = this.isConfirmed || this.cutAt === -Infinity ? cut(before, congestion) : undefined
    if (after === undefined) return
    this.cutAt = at
    this.estimate = after
    this.cuts = [...(before.isRaised ? [] : this.cuts.slice(-mostCutsKept)), { before, burst }]
    // A limit is found in a few cuts. Refusals that outlast them come whatever the load.
    const isPlain = congestion.pauseMillis === 0
    if (isPlain && after.cutsInARow > 2 && congestion.refusals < burst.length + 8) this.bursts.takeForNoise(burst)
    if (after.cutsInARow <= (isPlain ? 6 : 4)) return
    this.estimate = restore(before, this.cuts[0]!.before)
    this.cuts = []
  }
}
