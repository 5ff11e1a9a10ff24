import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { longestTimerMillis } from "../../shared/longestTimer.js"
import { type AnyFiber, interrupt, type Spawner } from "./spawner.js"

/** Milliseconds since this call, unmoved by changes to the system's date. */
export const stopwatch = (clock: Clock.Clock): (() => number) => {
  const start = clock.unsafeCurrentTimeNanos()
  return () => Math.round(Number(clock.unsafeCurrentTimeNanos() - start) / 1000) / 1000
}

/** One timer on Effect's clock that plain code can set and clear. It never rings early, and holds nothing while clear. */
export class Alarm {
  readonly now: () => number
  private setFor = Infinity
  private sleeper: AnyFiber | undefined

  constructor(
    private readonly spawner: Spawner,
    private readonly clock: Clock.Clock,
    private readonly ring: () => void
  ) {
    this.now = stopwatch(clock)
  }

  /** Replaces the time to ring at, as `now` counts it. Infinity clears it. */
  set(time: number): void {
    if (time === this.setFor) return
    interrupt(this.sleeper)
    this.setFor = time
    this.sleeper = undefined
    if (time === Infinity) return
    const sleep = Effect.whileLoop({
      while: () => this.now() < time,
      body: () => this.clock.sleep(Duration.millis(Math.min(Math.ceil(time - this.now()), longestTimerMillis))),
      step: () => {}
    })
    const sleeper = (this.sleeper = this.spawner.run(sleep, (exit) => {
      if (this.sleeper !== sleeper || Exit.isFailure(exit)) return
      this.sleeper = undefined
      this.setFor = Infinity
      this.ring()
    }))
  }
}
