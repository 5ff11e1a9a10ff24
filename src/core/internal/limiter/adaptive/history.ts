/** What a service has done so far. */
export interface Totals {
  readonly successes: number
  /** The number of the latest-begun call that has succeeded. */
  readonly newestSuccess: number
  /** Successes of calls that had been refused. */
  readonly recoveries: number
  /** Refusals of calls that were no suspects. */
  readonly refusals: number
  /** How often it has gone down or come back. */
  readonly outages: number
}

/** A refused attempt's number, and the totals when it began. */
type Refusal = Totals & { readonly number: number }

/** Near a limit any call may be refused, so it takes this many strikes to put one at fault. */
const freeStrikes = 5

/** The refusals of one call over all its attempts, and whether they are its own fault. */
export class History {
  /** Whether its last refusal is held against the call itself, and not against the service. */
  isAtFault = false
  /** Its attempts that were refused while all was well with other calls. */
  private strikes = 0
  private first: Refusal | undefined
  private last: Refusal | undefined
  /** Whether another call has succeeded where this one was refused. */
  private wasOvertaken = false
  /** Whether `last` is a strike if the calls begun after it succeed. */
  private mayBeStrike = false

  get wasRefused(): boolean {
    return this.last !== undefined
  }

  /** Before another attempt: learns from how other calls have ended since the last. */
  review({ successes, newestSuccess, refusals, outages }: Totals): void {
    const { first, last } = this
    if (first === undefined || last === undefined) return
    // Calls begun earlier also succeed at the start of an outage, so they count only if no other was refused.
    const wasAlone = refusals <= last.refusals + 1 && successes > last.successes
    this.wasOvertaken ||= wasAlone || newestSuccess > first.number
    if (this.mayBeStrike && outages === last.outages && (wasAlone || newestSuccess > last.number)) this.strikes++
  }

  /** Whether the call is the likelier cause of its refusals. It is less likely while other refused calls recover. */
  isSuspect({ recoveries }: Totals): boolean {
    const since = this.strikes > 0 ? this.last : this.first
    return this.strikes >= 3 || (this.wasOvertaken && recoveries === since?.recoveries)
  }

  /** `isCalm` says that nothing else points to trouble. */
  refused(attempt: Refusal, facts: { readonly isSuspect: boolean; readonly isCalm: boolean }): void {
    const first = (this.first ??= attempt)
    // A suspect needs no more evidence, and at the end of a batch none would come.
    const isProven = this.strikes >= (attempt.recoveries === first.recoveries ? 2 : 4)
    const isStrike = isProven || (facts.isSuspect && facts.isCalm)
    if (isStrike) this.strikes++
    // The more of the other calls had to be repeated meanwhile, the less its own refusals prove.
    const repeatedShare = (attempt.recoveries - first.recoveries) / Math.max(1, attempt.successes - first.successes)
    this.isAtFault = isStrike && this.strikes > freeStrikes + 50 * repeatedShare
    this.mayBeStrike = facts.isCalm && !isStrike
    this.last = attempt
  }
}
