// What a service is believed to allow, and how that belief moves. Rates are in calls a millisecond.

/** The limits in force, and when and how fast they grow. */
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
  /** The rate that the last cut left. */
  readonly cutRate: number
}

export const firstEstimate: Estimate = {
  limit: 8,
  rate: Infinity,
  hold: 0,
  gain: 1,
  round: 8,
  isRaised: true,
  lastCut: undefined,
  cutRate: Infinity
}

/** The load when a call succeeded. */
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
  // Long enough for the service to object: a reply to every call in flight, and half a second of a rate.
  const round = Math.max(estimate.round, inFlight, isPaced ? rate * 500 : 0)
  const raised = limit + (!isFull ? 0 : gain >= 1 ? 1 : Math.max(gain * limit, 1) / round)
  return {
    ...estimate,
    limit: raised,
    rate: isPaced ? rate * (1 + gain / round) : rate,
    gain: Math.min(1, gain * 2 ** (1 / round)),
    isRaised: estimate.isRaised || isPaced || Math.floor(raised) > Math.floor(limit)
  }
}

/** A congestion, from a burst of refusals to the first success of a call begun after it, and the stretch before it. */
export interface Congestion extends Load {
  /** The calls sent in the stretch, which began with the previous congestion. */
  readonly sent: number
  readonly accepted: number
  readonly stretchMillis: number
  /** About the calls accepted in its last second. */
  readonly lastSecond: number
  /** The most calls at once that the service took steadily in it. */
  readonly provenLoad: number
  readonly latencyMillis: number
  readonly refusals: number
  /** The calls in flight that were not refused. */
  readonly survivors: number
  /** The longest Retry-After. */
  readonly pauseMillis: number
  /** How long the congestion lasted if the service refused even a lone call, or else 0. */
  readonly downMillis: number
  /** Whether the service was down in the previous congestion too. */
  readonly followsDown: boolean
}

/** A limit is tried again only after this many times the calls that exceeding it cost: a loss of 5%. */
export const callsPerLoss = 20

/** The slowest pace for a service that has asked for no pause. */
const slowestRate = 1 / 20_000

/** A limit on concurrency spares the calls within it, and a pause does not move it. A quota does neither. */
const isQuota = (estimate: Estimate, congestion: Congestion): boolean =>
  congestion.downMillis > 0 ||
  congestion.inFlight === 1 ||
  congestion.survivors < 0.85 * congestion.provenLoad ||
  (congestion.isPaced && !congestion.isFull) ||
  (congestion.pauseMillis > 0 && !estimate.isRaised)

const lowerRate = ({ rate, isRaised, lastCut, cutRate }: Estimate, congestion: Congestion): number => {
  const { accepted, stretchMillis, pauseMillis, downMillis } = congestion
  // A quota over a long window objects late, so the true rate is nearer to the last one that held.
  if (downMillis > 500 && isRaised && lastCut === "rate") return Math.min(Math.sqrt(cutRate * rate), 1.25 * cutRate)
  // A quota was used up at both ends of the stretch, so what it let through in between is its rate.
  const measured = (0.98 * accepted) / Math.max(stretchMillis, pauseMillis, downMillis, lastCut ? 1 : 1000)
  // That is too low if the callers were idle for a part of the stretch.
  const least = congestion.isPaced
    ? rate * (downMillis > 500 ? 0.25 : isRaised ? 0.7 : 0.5)
    : (congestion.lastSecond + 1) / (pauseMillis > 0 ? 2 * Math.max(1000, pauseMillis) : 1000)
  // Items that are always refused pass for a quota at any pace, and would lower it until calls gave up waiting.
  const slowest = pauseMillis > 0 ? 0 : Math.min(rate, slowestRate)
  return Math.max(slowest, Math.min(0.95 * rate, Math.max(measured, least)))
}

/** Whether the service was down for reasons of its own, and not for a quota that keeps running out. */
const isOutage = (
  { lastCut, isRaised }: Estimate,
  { downMillis, followsDown, accepted, refusals }: Congestion
): boolean => {
  if (downMillis === 0 || (lastCut === "rate" && isRaised)) return false
  // A service that was down from the first call on has shown no rate.
  const isBrief = accepted > 1 && downMillis < (lastCut === undefined ? 2000 : 500)
  const mayBeQuota = followsDown || lastCut === "rate" || isBrief
  return !mayBeQuota || accepted >= callsPerLoss * refusals
}

/** After a congestion: lowers the limit or the rate to what the service accepted. An outage changes neither. */
export const revise = (estimate: Estimate, congestion: Congestion): Estimate => {
  if (isOutage(estimate, congestion)) return estimate
  const { accepted, survivors, pauseMillis, latencyMillis } = congestion
  const lastCut = isQuota(estimate, congestion) ? "rate" : "limit"
  const rate = lastCut === "rate" ? lowerRate(estimate, congestion) : estimate.rate
  // Where one refusal pauses everyone, stay clear of the edge.
  const spared = pauseMillis > 0 ? Math.round(0.95 * survivors) : survivors
  const limit = lastCut === "limit" ? Math.min(Math.floor(estimate.limit), spared) : estimate.limit
  const callsLost = congestion.refusals + pauseMillis * (lastCut === "rate" ? rate : limit / latencyMillis)
  // A limit that rests on few calls is held briefly, and left in larger steps.
  const evidence = Math.max(accepted, congestion.isPaced && pauseMillis === 0 ? 16 : 2)
  const hold = Math.min(callsPerLoss * callsLost, (pauseMillis > 0 ? 16 : 8) * evidence)
  const gain = Math.max(0.02, 1 / evidence)
  return {
    limit,
    rate,
    hold,
    gain,
    round: Math.max(firstEstimate.round, hold / 16),
    isRaised: false,
    lastCut,
    cutRate: rate
  }
}
