import type { Congestion, Estimate } from "./estimate.js"

/** Cuts in a row, with nothing raised between them. */
interface Descent {
  readonly from: Estimate
  /** The calls accepted a millisecond before the last cut. */
  throughput: number
  /** The cuts that no limit explains, and the calls before them. */
  cuts: number
  accepted: number
  sent: number
}

/** Tells scattered refusals, which no limit would prevent, from overload. */
export class NoiseFilter {
  /** The share of calls that the service seems to refuse whatever the load. */
  private noise = 0
  /** Refusals that the successes between them have not made up for: a cumulative sum. */
  private excess = 0
  /** Extra patience for the first calls. A false alarm costs most while the limit is low, and doubling soon finds a true one. */
  private grace = 0.4
  private descent: Descent | undefined

  succeeded(): void {
    this.excess = Math.max(0, this.excess - 0.05 - this.grace - (2 * this.noise) / (1 - this.noise))
    // Fades, so that a wrong or outdated belief is put to the test again.
    this.noise *= 0.999
    this.grace *= 0.995
  }

  /** Counts a refusal, and gives the size of the burst if it completes one. One with a Retry-After is a burst. */
  refused(hasPause: boolean): number | undefined {
    const burst = ++this.excess
    if (burst <= 2.5 + 3 * this.grace + 25 * this.noise && !(hasPause && this.noise < 0.005)) return undefined
    this.excess = this.grace = 0
    return burst
  }

  /** The estimate to go back to, if cut after cut has lowered the throughput and not stopped the refusals. */
  undo(estimate: Estimate, congestion: Congestion): Estimate | undefined {
    const { sent, accepted, stretchMillis, pauseMillis, downMillis } = congestion
    const { descent } = this
    const throughput = accepted / (stretchMillis + Math.max(pauseMillis, downMillis))
    if (descent === undefined || estimate.isRaised) {
      // Before the first cut a quota's reserve was spent too, so that stretch sets no standard.
      this.descent = { from: estimate, throughput: estimate.lastCut ? throughput : 0, cuts: 0, accepted: 0, sent: 0 }
      return undefined
    }
    const before = descent.throughput
    descent.throughput = throughput
    // A limit explains the refusals if more was sent than had been accepted, or if as much got through all the same.
    if (throughput >= before || (pauseMillis === 0 && (sent - 1) / stretchMillis > 1.1 * before)) return undefined
    descent.accepted += accepted
    descent.sent += sent
    // Pauses make throughput jumpy, so it takes more to be sure.
    if (++descent.cuts < (pauseMillis > 0 ? 4 : 2)) return undefined
    this.noise = Math.min(0.5, Math.max(this.noise, 1 - descent.accepted / descent.sent))
    this.descent = undefined
    return descent.from
  }
}
