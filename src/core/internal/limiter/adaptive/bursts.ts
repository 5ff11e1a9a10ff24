/** A refused attempt. */
export interface Refusal {
  /** Its place in the order in which calls began. */
  readonly number: number
  /** The pause that the service asked for, or 0. */
  readonly pauseMillis: number
  /** The chance that the call is refused whatever the service's state, by what is known when this is asked. */
  readonly chanceOfBad: () => number
}

/** Under overload, an attempt has this share of its usual chance to be accepted. */
const acceptedInOverload = 0.4
/** What makes a burst: the logarithm of how much likelier it is under overload than by chance. */
const enoughEvidence = 8
/** The share of attempts that is assumed to be refused by chance, at least and at most. */
const [leastNoise, mostNoise] = [0.02, 0.6]
/** The noise is taken over about this many calls. */
const memory = 300

/** The evidence, below 0, of the calls between two refusals. One that is still in flight counts as accepted. */
const acceptedBetween = (one: Refusal | undefined, next: Refusal): number =>
  one === undefined ? 0 : ((next.number - one.number - 1) * Math.log(acceptedInOverload)) / enoughEvidence

/**
 * Tells a burst of refusals from scattered ones, which no limit would prevent. The controller replaces a refused call
 * promptly, so a limit refuses most calls as soon as it is passed. This is a cumulative sum test for that, over the
 * calls in the order in which they began. Evidence is counted so that 1 makes a burst.
 */
export class BurstDetector {
  /** The refusals that may yet be part of a burst, by number. */
  private open: Array<Refusal> = []
  private newestAccepted = 0
  /** Counts that fade: attempts accepted, and refusals that led to no burst. */
  private readonly recent = { accepted: 0, scattered: 0 }

  /** The chance that an attempt is refused though the service has room. It errs high: a false alarm costs more. */
  chanceOfRefusal(chanceOfBad: number): number {
    const { accepted, scattered } = this.recent
    const noise = (scattered + Math.sqrt(scattered)) / (accepted + scattered + 20)
    return Math.max(Math.min(noise, mostNoise), chanceOfBad)
  }

  accepted(number: number): void {
    this.newestAccepted = Math.max(this.newestAccepted, number)
    this.recent.accepted = this.recent.accepted * (1 - 1 / memory) + 1
    this.recent.scattered *= 1 - 1 / memory
  }

  /**
   * Counts a refusal. Gives the evidence of the run that it is part of, and that run if it is a burst. With `isSample`,
   * earlier runs that came to nothing are taken for noise.
   */
  refused(refusal: Refusal, isSample: boolean): { readonly evidence: number; readonly burst?: Array<Refusal> } {
    const all = [...this.open.slice(-memory), refusal].sort((a, b) => a.number - b.number)
    let [settled, from, sum, evidence] = [0, 0, 0, 0]
    for (const [at, one] of all.entries()) {
      const before = all[at - 1]
      sum += acceptedBetween(before, one)
      if (sum <= 0) {
        if (one.number > refusal.number) break
        from = at
        sum = 0
        // Replies come out of order, so a run is over only once a later call is known to have been accepted.
        if (before !== undefined && before.number < this.newestAccepted) settled = at
      }
      sum += this.evidenceOfOne(one)
      if (one.number >= refusal.number) evidence = Math.max(evidence, sum)
      if (evidence >= 1) break
    }
    const isBurst = evidence >= 1
    if (isSample) this.takeForNoise(all.slice(0, isBurst ? from : settled))
    this.open = isBurst ? [] : all.slice(settled)
    return isBurst ? { evidence: 1, burst: all.slice(from) } : { evidence }
  }

  takeForNoise(refusals: ReadonlyArray<Refusal>): void {
    for (const { chanceOfBad } of refusals) this.recent.scattered += 1 - chanceOfBad()
  }

  /** The evidence of an earlier run, by what is known now. */
  evidenceOf(run: ReadonlyArray<Refusal>): number {
    return run.reduce((sum, one, at) => sum + acceptedBetween(run[at - 1], one) + this.evidenceOfOne(one), 0)
  }

  private evidenceOfOne(refusal: Refusal): number {
    const chanceOfBad = refusal.chanceOfBad()
    // No other call may follow it, so it is all the evidence there will be.
    if (refusal.pauseMillis > 0 && chanceOfBad < 0.5) return 1
    const usual = Math.max(leastNoise, this.chanceOfRefusal(chanceOfBad))
    return Math.log((1 - (1 - usual) * acceptedInOverload) / usual) / enoughEvidence
  }
}
