import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { longestTimerMillis } from "../../shared/longestTimer.js"
import type { AnyFiber, Spawner } from "./spawner.js"

const atLoad = { Date, setTimeout }

/** Fake timers replace both of these. They never reach the monotonic time, whose source Effect takes at load. */
const areTimersFake = (): boolean => Date !== atLoad.Date && setTimeout !== atLoad.setTimeout

/** Milliseconds since this call. They pass as timers do, real or fake, and ignore changes to the system's date. */
export const stopwatch = (clock: Clock.Clock): (() => number) => {
  let nanos = clock.unsafeCurrentTimeNanos()
  let date = clock.unsafeCurrentTimeMillis()
  let elapsedNanos = 0
  return () => {
    const [lastNanos, lastDate] = [nanos, date]
    nanos = clock.unsafeCurrentTimeNanos()
    date = clock.unsafeCurrentTimeMillis()
    // Fake time is kept in whole milliseconds, so that a test which advances by a whole period reaches its end.
    if (areTimersFake()) elapsedNanos = Math.ceil(elapsedNanos / 1e6 + Math.max(0, date - lastDate)) * 1e6
    else elapsedNanos += Number(nanos - lastNanos)
    return Math.round(elapsedNanos / 1000) / 1000
  }
}

/** A real timer can fire this much before its time. */
const timerSlackMillis = 2

/** One timer on Effect's clock that plain code can set and clear. It never rings early, and holds nothing while clear. */
export class Alarm {
  private readonly elapsed: () => number
  /** The time that timers have let pass and the clock has not, as when a test fakes `setTimeout` alone. */
  private skipped = 0
  private setFor = Infinity
  private sleeper: AnyFiber | undefined

  constructor(
    private readonly spawner: Spawner,
    private readonly clock: Clock.Clock,
    private readonly ring: () => void
  ) {
    this.elapsed = stopwatch(clock)
  }

  /** Milliseconds since it was made. */
  readonly now = (): number => this.elapsed() + this.skipped

  get isSet(): boolean {
    return this.setFor !== Infinity
  }

  /** Replaces the time to ring at, as `now` counts it. Infinity clears it. */
  set(time: number): void {
    if (time === this.setFor) return
    this.spawner.interrupt(this.sleeper)
    this.setFor = time
    this.sleeper = undefined
    if (time === Infinity) return
    const sleeper = (this.sleeper = this.spawner.run(this.sleepUntil(time), (exit) => {
      if (this.sleeper !== sleeper || Exit.isFailure(exit)) return
      this.sleeper = undefined
      this.setFor = Infinity
      this.ring()
    }))
  }

  private sleepUntil(time: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      const start = this.now()
      if (start >= time) return Effect.void
      const millis = Math.min(Math.ceil(time - start), longestTimerMillis)
      return Effect.flatMap(this.clock.sleep(Duration.millis(millis)), () => {
        const missing = start + millis - this.now()
        if (missing > timerSlackMillis) this.skipped += missing
        return this.sleepUntil(time)
      })
    })
  }
}
