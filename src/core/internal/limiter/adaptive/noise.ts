import type { Congestion, Estimate } from "./estimate.js"

/** Cuts in a row, with nothing raised between them. */
interface Descent {
  readonly from: Estimate
  cuts: number
  accepted: number
  refusals: number
  /** The calls accepted a millisecond after the first cut. */
  throughput?: number
}

/** Tells scattered refusals, which no limit would prevent, from overload. */
export class NoiseFilter {
  /** The share of calls that the service seems to refuse whatever the load. */
  noise = 0
  /** Refusals that the successes between them have not made up for: a cumulative sum. */
  private excess = 0
  private descent: Descent | undefined

  succeeded(): void {
    this.excess = Math.max(0, this.excess - 0.05 - (1.3 * this.noise) / (1 - this.noise))
    // Fades, so that a wrong or outdated belief is put to the test again.
    this.noise *= 0.999
  }

  /** Counts a refusal, and gives the size of the burst if it completes one. One with a Retry-After is a burst. */
  refused(hasPause: boolean): number | undefined {
    const burst = ++this.excess
    if (burst <= 2.5 + 12 * this.noise && !(hasPause && this.noise < 0.005)) return undefined
    this.excess = 0
    return burst
  }

  /** The estimate to go back to, if cut after cut has lowered the throughput and not stopped the refusals. */
  undo(estimate: Estimate, congestion: Congestion): Estimate | undefined {
    const { accepted, refusals, pauseMillis, downMillis } = congestion
    const { descent } = this
    if (descent === undefined || estimate.isRaised) {
      this.descent = { from: estimate, cuts: 1, accepted: 0, refusals: 0 }
      return undefined
    }
    const throughput = accepted / (congestion.stretchMillis + Math.max(pauseMillis, downMillis))
    descent.throughput ??= throughput
    descent.accepted += accepted
    descent.refusals += refusals
    // Pauses and long bursts make throughput jumpy, so it takes more to be sure.
    const [cuts, fall] = pauseMillis + downMillis > 0 || refusals > 0.8 * accepted ? [5, 0.6] : [3, 0.95]
    if (++descent.cuts < cuts || throughput >= fall * descent.throughput) return undefined
    this.noise = Math.min(0.5, descent.refusals / (descent.accepted + descent.refusals))
    this.descent = undefined
    return descent.from
  }
}
