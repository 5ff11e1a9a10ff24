// Some calls are bad: they are refused whatever the service's state. This tells them from those that met a limit.

/** The refusals of one call over all its attempts. */
export class History {
  refusals = 0
  /** Its refusals that the service's state does not explain. */
  strikes = 0
  /** Whether it has more strikes than good calls get. */
  isSuspect = false
  /** Whether its last refusal is held against the call itself, so that it is not repeated. */
  isAtFault = false
  hasSucceeded = false
  /** A refusal that is a strike if others turn out to have succeeded, with the service's totals then, and its own refusals since. */
  unsettled: (Totals & { readonly number: number }) | undefined

  /** Takes it for a bad call, on evidence from elsewhere: its next refusal is its own fault. */
  convict(): void {
    this.strikes = Infinity
  }
}

interface Totals {
  successes: number
  refusals: number
}

/** The calls refused since the service last took one. */
interface Streak {
  /** The number of the first attempt. */
  readonly from: number
  /** Each with the strikes that it got in the streak. No success backs those, so they cannot explain the streak. */
  readonly calls: Map<History, number>
}

/** The shares that are assumed at least: of calls that are bad, and of a good call's attempts that get a strike. */
const least = { badShare: 0.0005, strikeShare: 0.06 }
const mostBadShare = 0.85
/** Below these chances, bad calls do not explain a streak, a call is a suspect, and it is at fault. */
const unlikely = { allBad: 0.001, suspect: 0.004, atFault: 1e-7 }
/** The shares are taken over about this many successes. */
const memory = 200
const longestStreak = 1000

/**
 * Works out how likely each refused call is to be bad. A refusal is a strike if a call begun after it succeeds, or if
 * bad calls explain every refusal since the last success. Strikes prove less the more of them good calls have had.
 */
export class Blame {
  /** Whether the refusals since the last success are more than bad calls explain. */
  isServiceFailing = false
  private readonly totals = { successes: 0, refusals: 0 }
  /** The number of the latest-begun call that has succeeded. */
  private newestSuccess = 0
  /** Counts that fade: calls that succeeded, those that had been refused, their strikes, the most that one had, and suspects. */
  private readonly recent = { good: 0, recovered: 0, strikes: 0, mostStrikes: 0, suspects: 0 }
  private badShare = least.badShare
  private streak: Streak | undefined

  /** The chance that a call is bad. */
  chanceOfBad({ strikes, hasSucceeded }: History): number {
    return hasSucceeded ? 0 : this.chanceWith(strikes)
  }

  /** Before an attempt: learns from how other calls have ended since the last. */
  review(history: History): void {
    const { unsettled } = history
    if (unsettled === undefined) return
    // Calls begun earlier also succeed at the start of an outage, so they count only if no other was refused.
    const wasAlone = this.totals.refusals === unsettled.refusals && this.totals.successes > unsettled.successes
    if (!wasAlone && this.newestSuccess < unsettled.number) return
    history.strikes++
    history.unsettled = undefined
  }

  succeeded(history: History, number: number): void {
    const { recent, streak } = this
    const kept = 1 - 1 / memory
    // One that was convicted elsewhere says nothing of the strikes that good calls get here.
    const strikes = history.strikes < Infinity ? history.strikes : 0
    history.hasSucceeded = true
    recent.good = recent.good * kept + 1
    recent.recovered = recent.recovered * kept + Number(history.refusals > 0)
    recent.strikes = recent.strikes * kept + strikes
    recent.mostStrikes = Math.max(recent.mostStrikes * kept, strikes)
    // A suspect that succeeds casts doubt on all the others.
    recent.suspects *= history.isSuspect ? 0.5 : kept
    // It rises only at a success, and by steps. Otherwise the refusals of an overload would excuse each other.
    const seen = recent.suspects / (recent.good + recent.suspects + 10)
    this.badShare = Math.max(least.badShare, Math.min(seen, this.badShare + 0.1, mostBadShare))
    this.totals.successes++
    this.newestSuccess = Math.max(this.newestSuccess, number)
    if (streak !== undefined && number < streak.from && streak.calls.size > 1) return
    this.streak = undefined
    this.isServiceFailing = false
  }

  /** `isAtLimit` says that a known limit explains the refusal, and `isAlone` that no other call is in flight. */
  refused(history: History, number: number, facts: { readonly isAtLimit: boolean; readonly isAlone: boolean }): void {
    const { calls } = (this.streak ??= { from: number, calls: new Map<History, number>() })
    const unbacked = calls.get(history) ?? 0
    if (calls.size < longestStreak) calls.set(history, unbacked)
    this.isServiceFailing = !this.mayAllBeBad(calls)
    this.totals.refusals++
    history.refusals++
    if (history.unsettled !== undefined) history.unsettled.refusals++
    if (!history.isSuspect && this.strikeShare ** history.strikes < unlikely.suspect) {
      history.isSuspect = true
      this.recent.suspects++
    }
    // These need no success after them. At the end of a batch, or with every caller held by one, none would come.
    const isExplained = !this.isServiceFailing && (facts.isAlone || !facts.isAtLimit)
    if (isExplained || this.chanceWith(history.strikes - unbacked) > 1 - unlikely.allBad) {
      history.strikes++
      if (calls.has(history)) calls.set(history, unbacked + 1)
    } else if (!facts.isAtLimit) history.unsettled ??= { ...this.totals, number }
    // Until some calls have succeeded, it is not known how many strikes they get.
    history.isAtFault = Math.max(this.strikeShare, 3 / (this.recent.good + 8)) ** history.strikes < unlikely.atFault
  }

  /** The chance that a good call's attempt gets a strike. The longest run of them must not have been too unlikely. */
  private get strikeShare(): number {
    const { good, strikes, mostStrikes } = this.recent
    return Math.max(least.strikeShare, strikes / (good + strikes + 1), 0.02 ** (1 / mostStrikes))
  }

  private chanceWith(strikes: number): number {
    const { badShare } = this
    return badShare / (badShare + (1 - badShare) * this.strikeShare ** strikes)
  }

  private mayAllBeBad(calls: Streak["calls"]): boolean {
    let allBad = 1
    for (const [call, unbacked] of calls) {
      const strikes = call.strikes - unbacked
      const chance = this.chanceWith(strikes)
      // Calls that good ones have left behind are no sample of the service, however many they are.
      const isLeftBehind = strikes >= 3 || (strikes > 0 && (chance > 0.5 || this.recent.recovered < 0.1))
      if (!isLeftBehind) allBad *= chance
      if (allBad < unlikely.allBad) return false
    }
    return true
  }
}
