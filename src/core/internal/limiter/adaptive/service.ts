import { Blame, type History } from "./blame.js"
import { Controller, type Ticket } from "./controller.js"

/** What the end of an attempt says about the service. */
export type Reply =
  | { readonly kind: "accepted" | "unknown" }
  | { readonly kind: "refused"; readonly error: unknown; readonly pauseMillis: number }

/** A call in flight. */
export interface Attempt extends Ticket {
  readonly history: History
}

/** After this long with no call, it is not known whether a service is still down. */
const staleMillis = 60_000

/** One service: its controller, how long it has been failing, and which refusals are a call's own fault. */
export class Service {
  readonly controller: Controller
  /** The last refusal, until the service is well again. */
  lastError: unknown
  private readonly blame = new Blame()
  /** The last success, or the first refusal after it that bad calls do not explain. */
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
    return isDown || (isCongested && this.blame.isServiceFailing && this.maxWaitMillis > 0) ? deadline : Infinity
  }

  start(history: History, now: number): Attempt {
    const { controller, blame } = this
    if (now - Math.max(controller.traffic.lastStartAt, controller.pausedUntil) > staleMillis) this.since = now
    blame.review(history)
    return { ...controller.start(now, blame.chanceOfBad(history)), history }
  }

  end(attempt: Attempt, reply: Reply, now: number): void {
    const { controller, blame } = this
    const { history, number } = attempt
    if (reply.kind === "refused") {
      const { pauseMillis } = reply
      this.lastError = reply.error
      if (!blame.isServiceFailing) this.since = now
      const chanceOfBad = (): number => blame.chanceOfBad(history)
      controller.refuse(attempt, { number, pauseMillis, chanceOfBad }, now)
      blame.refused(history, number, { isAtLimit: controller.isAtLimit, isAlone: controller.traffic.inFlight === 0 })
    } else if (reply.kind === "accepted") {
      blame.succeeded(history, number)
      controller.succeed(attempt, history.refusals > 0, now)
      this.since = now
      if (!controller.isDown && controller.pausedUntil <= now) this.lastError = undefined
    } else controller.ignore(attempt, now)
  }
}
