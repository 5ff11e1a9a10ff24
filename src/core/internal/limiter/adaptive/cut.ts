// How far a congestion lowers the estimate.
import { type Estimate, firstEstimate, type Load, type Sample } from "./estimate.js"

/** A congestion, from a burst of refusals to the first success of a call begun after it, and the stretch before it. */
export interface Congestion extends Load {
  /** The calls accepted in the stretch, which began as the previous congestion ended. */
  readonly accepted: number
  readonly stretchMillis: number
  /** About the calls accepted in its last second. */
  readonly lastSecond: number
  /** The most calls at once that the service took steadily in it. */
  readonly provenLoad: number
  readonly latencyMillis: number
  /** Those beyond what chance explains. */
  readonly refusals: number
  /** The calls in flight that were not refused. */
  readonly survivors: number
  /** The longest Retry-After. */
  readonly pauseMillis: number
  /** How long the congestion lasted if the service refused even a lone call, or else 0. */
  readonly downMillis: number
  /** Whether the service was down in the previous congestion too, and no quota has explained that. */
  readonly followsDown: boolean
}

/** A limit is tried again only after this many times the calls that exceeding it cost: a loss of 5%. */
const callsPerLoss = 20
/** A service that is down for less than this has more likely run out of quota. */
export const briefMillis = 2000

/** Whether the service was down for reasons of its own, and not for a quota that keeps running out. */
const isOutage = ({ lastCut, isRaised }: Estimate, congestion: Congestion): boolean => {
  const { downMillis, followsDown, accepted, refusals } = congestion
  // A service that was down from the first call on has shown no rate.
  const isBrief = accepted > 1 && downMillis < briefMillis
  if (downMillis === 0 || (lastCut === "rate" && (isRaised || isBrief))) return false
  return !(followsDown || isBrief) || accepted >= callsPerLoss * refusals
}

/**
 * A limit on concurrency spares the calls within it, and a pause or a few cuts settle it. A quota does neither. It can
 * take three cuts, since a busy caller still counts calls that the service has answered.
 */
const isQuota = ({ isRaised, cutsInARow }: Estimate, congestion: Congestion): boolean =>
  congestion.downMillis > 0 ||
  congestion.inFlight === 1 ||
  congestion.survivors < 0.85 * congestion.provenLoad ||
  (congestion.isPaced && !congestion.isFull) ||
  (!isRaised && (congestion.pauseMillis > 0 || cutsInARow >= 3))

/** Whether the stretch was mostly the pause that ended it. That pause is then the quota's window. */
const isOneWindow = ({ pauseMillis, stretchMillis }: Congestion): boolean => pauseMillis > stretchMillis / 2

/** The stretch as a sample of the quota. One of under two windows or ten calls is made up from the sample before. */
const sampleOf = (congestion: Congestion, before: Sample | undefined, windowMillis: number): Sample => {
  const { accepted, pauseMillis, stretchMillis } = congestion
  // A pause may have wasted quota. A rate that is too high is soon corrected, and one that is too low is held for long.
  const millis = isOneWindow(congestion) ? pauseMillis : stretchMillis - (congestion.isPaced ? 0 : pauseMillis)
  if (before === undefined || pauseMillis > 0) return { accepted, millis }
  const share = Math.min(1, Math.max(0, (2 * windowMillis - millis) / before.millis, (10 - accepted) / before.accepted))
  return { accepted: accepted + share * before.accepted, millis: millis + share * before.millis }
}

/** How low one cut may take the rate. A sample says too little if the callers were idle or held back in it. */
const leastRate = ({ rate, isRaised, cutRate, cutsInARow }: Estimate, congestion: Congestion): number => {
  const { pauseMillis, downMillis, lastSecond } = congestion
  if (isOneWindow(congestion) && !isRaised) return 0
  if (!congestion.isPaced) {
    return congestion.followsDown ? 0 : (lastSecond + 1) / (pauseMillis > 0 ? 2 * Math.max(1000, pauseMillis) : 1000)
  }
  // A quota objects late, so the true rate is nearer to the last one that held.
  if (isRaised) return cutRate * (rate / cutRate) ** 0.3
  // The pause may have wasted quota, so the true rate lies between what got through and what was sent.
  if (pauseMillis > 0) return Math.sqrt((rate * congestion.accepted) / congestion.stretchMillis)
  return rate * 0.85 ** (cutsInARow ** 2) * (downMillis > 500 ? 0.3 : 1)
}

const lowerRate = (estimate: Estimate, congestion: Congestion, { accepted, millis }: Sample): number => {
  // A quota was used up at both ends of the sample, so what it let through in between is its rate, give or take a call.
  const sure = congestion.pauseMillis > 0 || congestion.downMillis > 500 ? accepted : Math.max(1, accepted - 1)
  const measured = (0.98 * sure) / Math.max(millis, estimate.lastCut ? 1 : 1000)
  const most = estimate.rate * 0.97 ** (estimate.isRaised ? 1 : estimate.cutsInARow ** 1.5)
  return Math.min(most, Math.max(measured, leastRate(estimate, congestion)))
}

/** The time between volleys at this rate, if the service has taken a window's calls at once. */
const volleyMillisAt = (rate: number, before: Estimate, congestion: Congestion): number | undefined => {
  const calls = before.volleyMillis !== undefined && before.hold > 0 ? before.volleyMillis * before.rate : undefined
  // Longer volleys often straddle the edge of a window, where two of them can meet.
  const isBrief = congestion.stretchMillis < 1.1 * congestion.pauseMillis
  if (isBrief && (calls !== undefined || !congestion.isPaced)) return congestion.accepted / rate
  // A volley that meets the edge of a window only came too soon.
  return calls !== undefined && congestion.pauseMillis > 0 ? calls / rate : undefined
}

/** Lowers the limit or the rate to what the service accepted. An outage changes neither, and gives undefined. */
export const cut = (estimate: Estimate, congestion: Congestion): Estimate | undefined => {
  if (isOutage(estimate, congestion)) return undefined
  const { accepted, survivors, pauseMillis, downMillis, latencyMillis, followsDown, isPaced } = congestion
  const closedMillis = Math.max(pauseMillis, followsDown ? downMillis : Math.min(downMillis, briefMillis))
  const windowMillis = Math.max(firstEstimate.windowMillis, 0.97 * estimate.windowMillis, closedMillis)
  const sample = sampleOf(congestion, estimate.sample, windowMillis)
  // The first stretch includes starting up, and the end of a pause is a sure place to measure a quota from.
  const isTooEarly = pauseMillis > 0 && estimate.lastCut === undefined
  const lastCut = !isTooEarly && isQuota(estimate, congestion) ? "rate" : "limit"
  const rate = lastCut === "rate" ? lowerRate(estimate, congestion, sample) : estimate.rate
  // Where one refusal pauses everyone, stay clear of the edge, and try it again less often.
  const [share, patience] = pauseMillis > 0 ? [0.95, 1.5] : [1, 1]
  const spared = Math.round(share * Math.max(survivors, isTooEarly ? congestion.provenLoad : 0))
  const limit = lastCut === "limit" ? Math.min(Math.floor(estimate.limit), spared) : estimate.limit
  const callsLost = congestion.refusals + pauseMillis * (lastCut === "rate" ? rate : limit / latencyMillis)
  // A limit that rests on few calls is held briefly, and left in larger steps.
  const evidence = Math.max(accepted, isPaced && pauseMillis === 0 ? 16 : 2)
  const hold = Math.min(patience * callsPerLoss * callsLost, (pauseMillis > 0 ? 32 : 8) * evidence)
  return {
    limit,
    rate,
    hold,
    gain: Math.max(0.02, 1 / evidence),
    round: Math.max(firstEstimate.round, hold / 16),
    isRaised: false,
    lastCut,
    cutsInARow: estimate.isRaised || (pauseMillis > 0 && lastCut !== estimate.lastCut) ? 1 : estimate.cutsInARow + 1,
    cutRate: rate,
    windowMillis,
    volleyMillis: lastCut === "rate" ? volleyMillisAt(rate, estimate, congestion) : undefined,
    // The first stretch also spent what the quota had in reserve.
    sample: estimate.lastCut === undefined && !followsDown ? undefined : sample
  }
}
