import { callsPerLoss, type Congestion, type Estimate, firstEstimate, grow, type Load, revise } from "./estimate.js"
import { NoiseFilter } from "./noise.js"
import { Traffic } from "./traffic.js"

/** One call, as the controller knows it. */
export interface Ticket {
  /** Its place in the order in which calls began. */
  readonly number: number
  readonly at: number
  /** Whether it went beyond the limit, because the calls within it seem to hang. */
  readonly isBeyondLimit: boolean
}

/** A congestion that is under way. */
interface Episode extends Load {
  readonly at: number
  /** The last call that began before it. Its fate, and that of earlier ones, says nothing of the cut. */
  readonly lastBefore: number
  accepted: number
  lastSecond: number
  refusals: number
  survivors: number
  /** The calls in flight at its start that have succeeded. */
  served: number
  pauseMillis: number
  /** Set once the service has refused a call with no other in flight. */
  outage?: { readonly at: number; readonly lastBefore: number; probes: number; probeAt: number }
}

const longestProbeGapMillis = 5000
/** A paced call that starts late by less than this is made up for, so that timers do not lower the rate. */
const catchUpMillis = 25

/**
 * Decides when calls to one service may start, from how earlier ones were answered. It is a state machine that is told
 * the time, and never waits. A burst of refusals opens an episode, in which each refusal takes a slot away. If even a
 * lone call is refused, the service is down and only probes go out. The first success of a call begun since ends the
 * episode, and the estimate is cut, once, to what the service accepted.
 */
export class Controller {
  estimate: Estimate = firstEstimate
  pausedUntil = -Infinity
  readonly traffic = new Traffic()
  private readonly filter = new NoiseFilter()
  private episode: Episode | undefined
  /** Where the stretch that the next cut is measured over began. */
  private stretch: { readonly at: number; readonly sent: number; readonly accepted: number } | undefined
  private lastBeforeCut = 0
  private endedDown = false
  private nextStartAt = -Infinity
  /** The share of recent calls that the rate held back. */
  private pacedShare = 0

  constructor(private readonly ceiling: number) {}

  /** The most calls at once right now. */
  get limit(): number {
    return Math.min(this.episode?.survivors ?? Math.floor(this.estimate.limit), this.ceiling)
  }

  get isCongested(): boolean {
    return this.episode !== undefined
  }

  get isDown(): boolean {
    return this.episode?.outage !== undefined
  }

  /** When the next call may start, or Infinity if one must end first. */
  get opensAt(): number {
    const { episode, traffic } = this
    if (episode?.outage !== undefined) return Math.max(episode.outage.probeAt, this.pausedUntil)
    if (traffic.inFlight < this.limit) return Math.max(this.nextStartAt, this.pausedUntil)
    if (episode === undefined || traffic.inFlight >= this.ceiling) return Infinity
    // The calls that hold the slots left may hang, and only a new call can end the episode.
    return Math.max(traffic.lastStartAt + Math.max(longestProbeGapMillis, 3 * traffic.latencyMillis), this.pausedUntil)
  }

  start(now: number): Ticket {
    const { rate } = this.estimate
    this.stretch ??= { at: now, sent: 0, accepted: 0 }
    const isBeyondLimit = this.traffic.inFlight >= this.limit
    this.traffic.start(now)
    if (this.episode?.outage !== undefined) this.episode.outage.probeAt = now + longestProbeGapMillis
    if (rate < Infinity) {
      this.pacedShare += (Number(now - this.nextStartAt < catchUpMillis) - this.pacedShare) / 4
      this.nextStartAt = Math.max(this.nextStartAt, now - catchUpMillis) + 1 / rate
    }
    return { number: this.traffic.started, at: now, isBeyondLimit }
  }

  /** The service took the call. */
  succeed({ number, at }: Ticket, now: number): void {
    const { episode } = this
    const load = this.load
    this.traffic.succeed(now - at)
    if (episode !== undefined) {
      if (number > (episode.outage ?? episode).lastBefore) this.endEpisode(episode, at, now)
      else episode.served++
    } else if (number > this.lastBeforeCut) {
      this.filter.succeeded()
      this.estimate = grow(this.estimate, load)
    }
  }

  /** The service turned the call away, or could not be reached. */
  refuse({ number, isBeyondLimit }: Ticket, now: number, pauseMillis: number): void {
    const { traffic } = this
    const episode = (this.episode ??= number > this.lastBeforeCut ? this.beginEpisode(now, pauseMillis) : undefined)
    traffic.refuse()
    this.pause(now, pauseMillis)
    // A refusal is quick, so its slot would otherwise make a stream of them.
    this.nextStartAt = Math.max(this.nextStartAt, now + traffic.latencyMillis / 2 / (traffic.inFlight + 1))
    if (episode === undefined) return
    episode.refusals++
    episode.survivors = Math.max(1, episode.survivors - 1)
    episode.pauseMillis = Math.max(episode.pauseMillis, pauseMillis)
    if (episode.outage === undefined) episode.lastSecond = Math.max(1, traffic.lastSecond, episode.lastSecond - 1)
    // Until a call has succeeded, a slow one cannot be told from one that hangs.
    const wasAlone = traffic.inFlight === 0 || (isBeyondLimit && traffic.latencyMillis > 0)
    if (number <= episode.lastBefore) episode.accepted--
    else if (wasAlone) episode.outage ??= { at: now, lastBefore: traffic.started, probes: 0, probeAt: 0 }
    this.scheduleProbe(now)
  }

  /** The call ended in a way that says nothing about the service's load. */
  ignore(now: number): void {
    this.traffic.inFlight--
    this.scheduleProbe(now)
  }

  /** Starts no call for this long. */
  pause(now: number, millis: number): void {
    if (millis > 0) this.pausedUntil = Math.max(this.pausedUntil, now + millis)
  }

  private get load(): Load {
    const { inFlight } = this.traffic
    const isPaced = this.estimate.rate < Infinity && this.pacedShare > 0.5
    return { inFlight, isFull: inFlight >= Math.floor(this.estimate.limit), isPaced }
  }

  private scheduleProbe(now: number): void {
    const outage = this.episode?.outage
    if (outage === undefined) return
    const backoff = Math.min(100 * 2 ** outage.probes++, 1000)
    const gap = Math.max(backoff, (now - outage.at) / callsPerLoss, 1 / this.estimate.rate)
    outage.probeAt = now + Math.min(gap, longestProbeGapMillis)
  }

  private beginEpisode(now: number, pauseMillis: number): Episode | undefined {
    const burst = this.filter.refused(pauseMillis > 0)
    if (burst === undefined) return undefined
    const { inFlight: survivors, started: lastBefore, accepted } = this.traffic
    return {
      ...this.load,
      at: now,
      lastBefore,
      accepted,
      served: 0,
      lastSecond: 0,
      refusals: burst - 1,
      survivors,
      pauseMillis
    }
  }

  private endEpisode(episode: Episode, probeAt: number, now: number): void {
    const { traffic, estimate } = this
    const congestion: Congestion = {
      ...episode,
      accepted: Math.max(1, episode.accepted - this.stretch!.accepted),
      sent: episode.lastBefore - this.stretch!.sent,
      stretchMillis: Math.max(1, episode.at - this.stretch!.at),
      survivors: Math.max(episode.survivors, traffic.inFlight + 1),
      // Some of those were served before the burst, with their replies still on the way.
      provenLoad: Math.max(traffic.provenLoad, 0.6 * episode.served),
      latencyMillis: Math.max(1, traffic.latencyMillis),
      downMillis: episode.outage === undefined ? 0 : Math.max(1, probeAt - episode.at),
      followsDown: this.endedDown
    }
    this.estimate = this.filter.undo(estimate, congestion) ?? revise(estimate, congestion)
    if (this.estimate.rate < estimate.rate && !episode.isPaced) {
      // The calls that went out before there was a pace count against it.
      this.nextStartAt = now + (traffic.inFlight + 1) / this.estimate.rate
      this.pacedShare = 1
    }
    this.endedDown = episode.outage !== undefined
    this.stretch = { at: episode.at + episode.pauseMillis, sent: episode.lastBefore, accepted: episode.accepted }
    this.lastBeforeCut = traffic.started
    this.episode = undefined
    traffic.provenLoad = 0
    traffic.endRun()
  }
}
