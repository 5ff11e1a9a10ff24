import type { Refusal } from "./bursts.js"
import type { Load } from "./estimate.js"

export const longestProbeGapMillis = 5000

/** The time in which a service refuses even a lone call. */
export class Outage {
  probeAt = 0
  /** The probes refused so far. One that may be a bad call counts for less. */
  private probes = 0

  constructor(
    private readonly at: number,
    /** The last call that began before it. */
    readonly lastBefore: number
  ) {}

  /** A probe did not succeed. The gap grows with the outage, so that noticing its end adds about 1% to it. */
  scheduleProbe(now: number, usualChance: number, rate: number): void {
    const weight = usualChance > 0.99 ? 0 : Math.max(0.25, 1 - usualChance)
    this.probes += weight
    const gap = Math.max(Math.min(50 * 2 ** this.probes, 400), (now - this.at) / 40, 0.5 / rate)
    this.probeAt = now + Math.min(weight * gap, longestProbeGapMillis)
  }
}

/** A congestion that is under way. Each refusal beyond what chance explains takes a slot away. */
export class Episode {
  /** The calls that it allows at once. */
  slots: number
  /** The calls in flight at its start that have succeeded. */
  served = 0
  /** About the calls accepted in the second before it. */
  lastSecond = 0
  /** The longest Retry-After. */
  pauseMillis = 0
  outage: Outage | undefined
  /** The numbers of the calls refused in it that began after it. */
  readonly refusedSince: Array<number> = []

  constructor(
    readonly at: number,
    readonly load: Load,
    /** The last call that began before it. Its outcome, and that of earlier ones, says nothing of the cut. */
    readonly lastBefore: number,
    /** The refusals of calls that began before it, by number. */
    readonly burst: Array<Refusal>
  ) {
    this.slots = load.inFlight
  }

  /** The last call whose success does not end it. */
  get lastOutdated(): number {
    return (this.outage ?? this).lastBefore
  }

  started(usualChance: number): void {
    this.slots = Math.min(this.slots + usualChance, this.load.inFlight)
  }

  refused(refusal: Refusal): void {
    const { burst } = this
    this.slots = Math.max(1, this.slots - 1)
    this.pauseMillis = Math.max(this.pauseMillis, refusal.pauseMillis)
    if (refusal.number > this.lastBefore) this.refusedSince.push(refusal.number)
    else if (!burst.includes(refusal)) {
      burst.splice(burst.findLastIndex(({ number }) => number < refusal.number) + 1, 0, refusal)
    }
  }
}
