import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Monitor from "../core/Monitor.js"

/** One reading of the clock. */
export interface Tick {
  /** The time of day, as ISO 8601 in UTC. */
  readonly time: string
  /** The time since the reader was opened. Setting the system's clock does not change it. */
  readonly elapsedMillis: number
}

/** Reads Effect's `Clock`, every second by default. */
export const clock: Monitor.Reader<Tick> = Monitor.polled({
  name: "clock",
  open: () => Effect.map(Effect.clock, (source) => ({ source, openedAt: source.unsafeCurrentTimeNanos() })),
  read: ({ source, openedAt }) =>
    Effect.sync(() => ({
      time: new Date(source.unsafeCurrentTimeMillis()).toISOString(),
      elapsedMillis: Math.round(Number(source.unsafeCurrentTimeNanos() - openedAt) / 1e6)
    }))
})

/** The clock as a service. */
export class ClockReader extends Context.Tag("taskwright/devices/ClockReader")<ClockReader, typeof clock>() {
  /** Provides `clock`. */
  static readonly layer: Layer.Layer<ClockReader> = Layer.succeed(this, clock)
}
