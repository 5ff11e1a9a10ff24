import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { stopwatch } from "../alarm.js"
import type { Count } from "./reader.js"

/** Keeps the time of one connection: when to poll, and how long the device has been silent. */
export class ConnectionTiming {
  /** Undefined while it is we who keep the device waiting. */
  private silentSince: number | undefined = 0
  private timesHeard = 0
  /** Milliseconds since the connection was begun. */
  readonly now: () => number

  constructor(private readonly clock: Clock.Clock) {
    this.now = stopwatch(clock)
  }

  heard(): void {
    this.silentSince = this.now()
    this.timesHeard++
  }

  /** Runs a wait of our own, which is not the device's silence. */
  uncounted(wait: Effect.Effect<void>): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.silentSince = undefined
      return Effect.map(wait, () => this.heard())
    })
  }

  /** Returns when the device has been silent for `millis`. One timer serves any number of readings. */
  silence(millis: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      const left = this.silentSince === undefined ? millis : this.silentSince + millis - this.now()
      return left <= 0 ? Effect.void : Effect.zipRight(this.sleep(left), this.silence(millis))
    })
  }

  /** Runs `read` on a fixed grid, so that delays do not add up. Polls that a slow read overran are skipped. */
  poll<E>(read: Effect.Effect<void, E>, intervalMillis: number, count: Count): Effect.Effect<void, E> {
    const first = this.now()
    let tick = 0
    let heardAtLastPoll = this.timesHeard
    const untilNext = Effect.suspend(() => {
      const elapsed = this.now() - first
      const next = Math.max(tick + 1, Math.ceil(elapsed / intervalMillis))
      count("missedPolls", next - tick - 1)
      tick = next
      const wait = this.sleep(next * intervalMillis - elapsed)
      // After a poll that gave no value, the silence goes on.
      if (this.timesHeard === heardAtLastPoll) return wait
      return Effect.map(this.uncounted(wait), () => void (heardAtLastPoll = this.timesHeard))
    })
    const round = intervalMillis === 0 ? read : Effect.zipRight(read, untilNext)
    return Effect.whileLoop({ while: () => true, body: () => round, step: () => {} })
  }

  private sleep(millis: number): Effect.Effect<void> {
    return millis > 0 ? this.clock.sleep(Duration.millis(Math.ceil(millis))) : Effect.void
  }
}
