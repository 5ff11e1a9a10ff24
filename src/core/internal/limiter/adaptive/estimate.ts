// What a service is believed to allow, and how that belief grows. Rates are in calls a millisecond.

/** Calls that a service accepted, and the time that they took of its quota. */
export interface Sample {
  readonly accepted: number
  readonly millis: number
}

/** The limits in force, when and how fast they grow, and what the last cut rested on. */
export interface Estimate {
  /** The most calls at once. Only its whole part counts. */
  readonly limit: number
  /** Infinity until refusals show that concurrency alone will not do. */
  readonly rate: number
  /** The successes still to come before anything grows. */
  readonly hold: number
  /** The share added in a round of calls. It doubles each round, up to 1. */
  readonly gain: number
  /** The fewest calls in a round. */
  readonly round: number
  /** Whether a limit has been raised since the last cut. */
  readonly isRaised: boolean
  readonly lastCut: "limit" | "rate" | undefined
  /** The cuts made with nothing raised between them. */
  readonly cutsInARow: number
  /** The rate that the last cut left. */
  readonly cutRate: number
  /** About how long its quota may take to object. */
  readonly windowMillis: number
  /** Set if it has taken a whole window's calls at once: the time from one such volley to the next. */
  readonly volleyMillis: number | undefined
  readonly sample: Sample | undefined
}

export const firstEstimate: Estimate = {
  limit: 8,
  rate: Infinity,
  hold: 0,
  gain: 1,
  round: 8,
  isRaised: true,
  lastCut: undefined,
  cutsInARow: 0,
  cutRate: Infinity,
  windowMillis: 500,
  volleyMillis: undefined,
  sample: undefined
}

/** The load at one moment. */
export interface Load {
  readonly inFlight: number
  /** Whether the limit held calls back. */
  readonly isFull: boolean
  /** Whether the rate did. */
  readonly isPaced: boolean
}

/** After a success: raises whichever limit holds calls back. */
export const grow = (estimate: Estimate, { inFlight, isFull, isPaced }: Load): Estimate => {
  const { limit, rate, hold, gain } = estimate
  if (hold > 0) return { ...estimate, hold: hold - 1 }
  if (!isFull && !isPaced) return estimate
  // Long enough for the service to object: a reply to every call in flight, and a window of its quota.
  const round = Math.max(estimate.round, inFlight, isPaced ? rate * estimate.windowMillis : 0)
  const raised = limit + (!isFull ? 0 : gain >= 1 ? 1 : Math.max(gain * limit, 1) / round)
  return {
    ...estimate,
    limit: raised,
    rate: isPaced ? rate * (1 + gain / round) : rate,
    gain: Math.min(1, gain * 2 ** (1 / round)),
    isRaised: estimate.isRaised || isPaced || Math.floor(raised) > Math.floor(limit)
  }
}

/** After a refusal that is no burst: a rate that was just cut may sit on the quota's edge, so it gives a little way. */
export const easeOff = (estimate: Estimate): Estimate =>
  estimate.isRaised ? estimate : { ...estimate, rate: Math.max(0.88 * estimate.cutRate, 0.97 * estimate.rate) }

/** Goes back to the estimate from before a cut, and keeps what has grown beyond it. */
export const restore = (estimate: Estimate, before: Estimate): Estimate => ({
  ...before,
  limit: Math.max(before.limit, estimate.limit),
  rate: Math.max(before.rate, estimate.rate)
})
