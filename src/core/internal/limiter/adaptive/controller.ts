import type { Refusal } from "./bursts.js"
import { briefMillis } from "./cut.js"
import { Episode, longestProbeGapMillis, Outage } from "./episode.js"
import type { Estimate, Load } from "./estimate.js"
import { Learner } from "./learner.js"
import { Pacer } from "./pacer.js"
import { Traffic } from "./traffic.js"

/** One call, as the controller knows it. */
export interface Ticket {
  /** Its place in the order in which calls began. */
  readonly number: number
  readonly at: number
  /** Whether it went beyond the limit, because the calls within it seem to hang. */
  readonly isBeyondLimit: boolean
  /** The chance that it is refused though the service has room for it. */
  readonly usualChance: number
}

/**
 * Decides when calls to one service may start, from how earlier ones were answered. It is a state machine that is told
 * the time, and never waits. A burst of refusals opens an episode. If even a lone call is then refused, the service is
 * down and only probes go out. The first success of a call begun since ends the episode, and the estimate is cut,
 * once, to what the service accepted.
 */
export class Controller {
  pausedUntil = -Infinity
  /** Whether the service was down in the last episode, other than briefly for a quota. */
  wasDown = false
  readonly traffic = new Traffic()
  private readonly learner = new Learner()
  private readonly pacer = new Pacer()
  private episode: Episode | undefined
  /** Where the stretch that the next cut is measured over began, and the calls accepted until then. */
  private stretch: { readonly at: number; readonly accepted: number } | undefined
  private lastBeforeCut = 0

  constructor(private readonly ceiling: number) {}

  get estimate(): Estimate {
    return this.learner.estimate
  }

  /** The most calls at once right now. */
  get limit(): number {
    return Math.min(Math.round(this.episode?.slots ?? Infinity), Math.floor(this.estimate.limit), this.ceiling)
  }

  get isCongested(): boolean {
    return this.episode !== undefined
  }

  /** Whether it is congested, and known to refuse good calls. */
  get isAtLimit(): boolean {
    return this.isCongested && this.learner.isConfirmed
  }

  get isDown(): boolean {
    return this.episode?.outage !== undefined
  }

  /** When the next call may start, or Infinity if one must end first. */
  get opensAt(): number {
    const { episode, traffic } = this
    if (episode?.outage !== undefined) return Math.max(episode.outage.probeAt, this.pausedUntil)
    if (traffic.inFlight < this.limit) return Math.max(this.pacer.opensAt(this.estimate), this.pausedUntil)
    if (episode === undefined || traffic.inFlight >= this.ceiling) return Infinity
    // The calls that hold the slots left may hang, and only a new call can end the episode.
    return Math.max(traffic.lastStartAt + Math.max(longestProbeGapMillis, 3 * traffic.latencyMillis), this.pausedUntil)
  }

  start(now: number, chanceOfBad: number): Ticket {
    const { episode, traffic } = this
    const isBeyondLimit = traffic.inFlight >= this.limit
    const usualChance = this.learner.bursts.chanceOfRefusal(chanceOfBad)
    this.stretch ??= { at: now, accepted: 0 }
    traffic.start(now)
    this.pacer.start(now, this.estimate)
    episode?.started(usualChance)
    if (episode?.outage !== undefined) episode.outage.probeAt = now + longestProbeGapMillis
    return { number: traffic.started, at: now, isBeyondLimit, usualChance }
  }

  /** The service took the call. */
  succeed({ number, at }: Ticket, wasRefused: boolean, now: number): void {
    const { episode, learner, load } = this
    this.traffic.succeed(now - at)
    learner.bursts.accepted(number)
    if (wasRefused) learner.recovered(now)
    if (episode === undefined) {
      if (number > this.lastBeforeCut) learner.grow(load)
    } else if (number > episode.lastOutdated) this.endEpisode(episode, at, now)
    else episode.served++
  }

  /** The service turned the call away, or could not be reached. */
  refuse({ number, isBeyondLimit, usualChance }: Ticket, refusal: Refusal, now: number): void {
    const { traffic } = this
    const evidence = this.episode === undefined && number > this.lastBeforeCut ? this.weigh(refusal, now) : 1
    const { episode, estimate } = this
    traffic.refuse()
    // A bad call's pause holds only that call.
    if (refusal.pauseMillis > 0 && refusal.chanceOfBad() < 0.5) {
      this.pausedUntil = Math.max(this.pausedUntil, now + refusal.pauseMillis)
    }
    // A refusal is quick, so under overload its slot would otherwise make a stream of them.
    const interval = Math.max(traffic.latencyMillis / (traffic.inFlight + 1), 1 / estimate.rate)
    this.pacer.refund(estimate, now + (evidence * (1 - usualChance) * interval) / 2)
    if (episode === undefined) return
    episode.refused(refusal)
    if (episode.outage === undefined) episode.lastSecond = Math.max(1, traffic.lastSecond, episode.lastSecond - 1)
    // Until a call has succeeded, a slow one cannot be told from one that hangs.
    const wasAlone = traffic.inFlight === 0 || (isBeyondLimit && traffic.latencyMillis > 0)
    if (number > episode.lastBefore && wasAlone && this.limit === 1) episode.outage ??= new Outage(now, traffic.started)
    episode.outage?.scheduleProbe(now, usualChance, estimate.rate)
  }

  /** The call ended in a way that says nothing about the service's load. */
  ignore({ usualChance }: Ticket, now: number): void {
    this.traffic.inFlight--
    this.episode?.outage?.scheduleProbe(now, usualChance, this.estimate.rate)
  }

  private get load(): Load {
    const { estimate, traffic } = this
    const { inFlight } = traffic
    return { inFlight, isFull: inFlight >= Math.floor(estimate.limit), isPaced: this.pacer.isHolding(estimate) }
  }

  /** Opens an episode if the refusal completes a burst. Gives how near it came to that, up to 1. */
  private weigh(refusal: Refusal, now: number): number {
    const before = this.estimate
    const { evidence, burst } = this.learner.refused(refusal)
    if (this.estimate.rate > before.rate) {
      this.pacer.speedUp(now)
      this.wasDown = false
    }
    if (burst !== undefined) this.episode = new Episode(now, this.load, this.traffic.started, burst)
    return evidence
  }

  /** `startedAt` is when the call began that ends it. */
  private endEpisode(episode: Episode, startedAt: number, now: number): void {
    const { traffic, learner, estimate: before } = this
    const { load, lastOutdated, refusedSince, pauseMillis, outage } = episode
    const accepted = lastOutdated - traffic.refused + refusedSince.filter((number) => number > lastOutdated).length
    const at = outage !== undefined || pauseMillis > 0 ? startedAt : episode.at
    const byChance = learner.bursts.chanceOfRefusal(0) * (traffic.started - episode.lastBefore)
    const congestion = {
      ...load,
      accepted: Math.max(1, accepted - this.stretch!.accepted),
      stretchMillis: Math.max(1, at - this.stretch!.at),
      lastSecond: episode.lastSecond,
      // Some of those were served before the burst, with their replies still on the way.
      provenLoad: Math.max(traffic.provenLoad, 0.6 * episode.served),
      latencyMillis: Math.max(1, traffic.latencyMillis),
      refusals: Math.max(1, episode.burst.length + refusedSince.length - byChance),
      survivors: Math.max(Math.round(episode.slots), traffic.inFlight + 1),
      pauseMillis,
      downMillis: outage === undefined ? 0 : Math.max(1, startedAt - episode.at),
      followsDown: this.wasDown
    }
    learner.congested(congestion, episode.burst, episode.at)
    if (this.estimate.rate < before.rate) {
      // The calls that went out with no pace, or after a pause, count against it.
      if (load.isPaced && pauseMillis === 0) this.pacer.slowDown(this.estimate, now, 1)
      else this.pacer.slowDown(this.estimate, startedAt, traffic.inFlight + 1)
    }
    this.wasDown = outage !== undefined && (this.estimate === before || congestion.downMillis >= briefMillis)
    this.stretch = { at, accepted }
    this.lastBeforeCut = traffic.started
    this.episode = undefined
    traffic.provenLoad = 0
    traffic.endRun()
  }
}
