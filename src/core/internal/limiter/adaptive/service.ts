import { Controller, type Ticket } from "./controller.js"
import type { History, Totals } from "./history.js"

/** What the end of an attempt says about the service. */
export type Reply =
  | { readonly kind: "accepted" | "unknown" }
  | { readonly kind: "refused"; readonly error: unknown; readonly pauseMillis: number }

/** A call in flight, with the service's totals when it began. */
export interface Attempt extends Ticket, Totals {
  readonly history: History
}

/** After this long with no call, it is not known whether a service is still down. */
const staleMillis = 60_000

/** One service: its controller, how long it has been failing, and which refusals are a call's own fault. */
export class Service {
  readonly controller: Controller
  /** The last refusal, until the service is well again. */
  lastError: unknown
  private readonly totals = { successes: 0, newestSuccess: 0, recoveries: 0, refusals: 0, outages: 0 }
  /** Whether a call that is no suspect has been refused since the last success. */
  private isFailing = false
  /** The last success, or the first such refusal after it. */
  private since = 0

  constructor(
    ceiling: number,
    readonly maxWaitMillis: number
  ) {
    this.controller = new Controller(ceiling)
  }

  /** When calls stop waiting for it: after `maxWait` with no success, or at once if it asked for a longer pause. */
  givesUpAt(now: number): number {
    const { pausedUntil, isDown, isCongested } = this.controller
    const deadline = this.since + this.maxWaitMillis
    if (pausedUntil > now && pausedUntil > deadline) return now
    return isDown || (isCongested && this.isFailing && this.maxWaitMillis > 0) ? deadline : Infinity
  }

  start(history: History, now: number): Attempt {
    const { controller } = this
    if (now - Math.max(controller.traffic.lastStartAt, controller.pausedUntil) > staleMillis) this.since = now
    history.review(this.totals)
    return { ...controller.start(now), ...this.totals, history }
  }

  end(attempt: Attempt, reply: Reply, now: number): void {
    const wasDown = this.controller.isDown
    if (reply.kind === "refused") {
      this.lastError = reply.error
      this.refuse(attempt, reply.pauseMillis, now)
    } else if (reply.kind === "accepted") this.succeed(attempt, now)
    else this.controller.ignore(now)
    if (this.controller.isDown !== wasDown) this.totals.outages++
  }

  private succeed(attempt: Attempt, now: number): void {
    this.controller.succeed(attempt, now)
    this.totals.successes++
    if (attempt.history.wasRefused) this.totals.recoveries++
    this.totals.newestSuccess = Math.max(this.totals.newestSuccess, attempt.number)
    this.isFailing = false
    this.since = now
    if (!this.controller.isDown && this.controller.pausedUntil <= now) this.lastError = undefined
  }

  private refuse(attempt: Attempt, pauseMillis: number, now: number): void {
    const { controller, totals } = this
    const { history } = attempt
    const isSuspect = !controller.isDown && history.isSuspect(totals)
    // The calls in flight will show whether the service is up.
    const isUndecided = history.wasRefused && !controller.isCongested && controller.traffic.inFlight > 1
    const isCalm = isSuspect ? !this.isFailing : !controller.isCongested
    history.refused(attempt, { isSuspect, isCalm })
    // A call that always fails must neither slow the others down nor pass for an outage.
    if (isSuspect || isUndecided) {
      controller.ignore(now)
      controller.pause(now, pauseMillis)
    } else controller.refuse(attempt, now, pauseMillis)
    if (isSuspect) return
    totals.refusals++
    if (!this.isFailing) this.since = now
    this.isFailing = true
  }
}
