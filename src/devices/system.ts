import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { describeError } from "../shared/describe.js"
import * as Monitor from "../core/Monitor.js"
import { DeviceError } from "./DeviceError.js"
import type { SystemStats } from "./internal/system/model.js"
import { makeSampler } from "./internal/system/sampler.js"
import { whyNotSysfs } from "./internal/system/sysfs.js"

/** Which machine's devices to read. */
export interface SystemConfig {
  /** Where Linux's sysfs is mounted, like the host's in a container. Other folders are refused. Default: `/sys`. */
  readonly sysfs?: string | undefined
}

const folder = Schema.NonEmptyString.pipe(Schema.filter(whyNotSysfs))
const config: Schema.Schema<SystemConfig | undefined> = Schema.UndefinedOr(
  Schema.Struct({ sysfs: Schema.optional(folder) })
)

const unreadable = (cause: unknown): DeviceError => {
  const message = `The system's statistics cannot be read (${describeError(cause)}).`
  return new DeviceError({ reason: "failed", source: "system", message, cause })
}

/**
 * Reads CPU, load, memory, container limits, network interfaces and temperatures, every second by default.
 *
 * @example
 * ```ts
 * import { Console, Effect, Stream } from "effect"
 * import { Monitor } from "taskwright"
 * import { system } from "taskwright/devices"
 *
 * const stats = Monitor.stream(system, undefined, { count: 5 })
 * await Effect.runPromise(Stream.runForEach(stats, ({ value }) => Console.log(value.cpu.percent)))
 * ```
 */
export const system: Monitor.Reader<SystemStats, DeviceError, SystemConfig | undefined> = Monitor.polled({
  name: "system",
  config,
  open: (settings) =>
    Effect.map(Effect.clock, (clock) => {
      const openedAt = clock.unsafeCurrentTimeNanos()
      return makeSampler(settings?.sysfs, () => Number(clock.unsafeCurrentTimeNanos() - openedAt) / 1e6)
    }),
  // A sample is brief, and waiting for it leaves no file open after `stop`.
  read: (sample) => Effect.uninterruptible(Effect.tryPromise({ try: sample, catch: unreadable }))
})

/** The machine's statistics as a service. */
export class SystemReader extends Context.Tag("taskwright/devices/SystemReader")<SystemReader, typeof system>() {
  /** Provides `system`. */
  static readonly layer: Layer.Layer<SystemReader> = Layer.succeed(this, system)
}
