import * as Context from "effect/Context"
import * as Layer from "effect/Layer"
import * as Monitor from "../core/Monitor.js"
import type { MissingPeer } from "../shared/optionalPeer.js"
import type { DeviceError } from "./DeviceError.js"
import type { Fix } from "./internal/nmea/fix.js"
import { makeReceiver } from "./internal/nmea/receiver.js"
import { serial, type SerialConfig } from "./serial.js"

/**
 * Reads NMEA 0183 from any reader of lines: one `Fix` for each RMC, GGA or GLL sentence of any talker. It skips and
 * counts sentences that are `truncated` (no checksum), `damaged` or `unknown` (sound, but of another type), and lines
 * with `noise`.
 */
export const nmeaOver = <E, Input>(lines: Monitor.Reader<string, E, Input>): Monitor.Reader<Fix, E, Input> =>
  Monitor.transform(lines, makeReceiver, { name: "nmea" })

/**
 * Reads fixes from a port, a file, stdin or a TCP address: `nmeaOver(serial)`.
 *
 * @example
 * ```ts
 * import { Console, Effect, Stream } from "effect"
 * import { Monitor } from "taskwright"
 * import { nmea } from "taskwright/devices"
 *
 * const fixes = Monitor.stream(nmea, { source: "/dev/ttyUSB0", baudRate: 4800 })
 * await Effect.runPromise(Stream.runForEach(fixes, ({ value }) => Console.log(value.lat, value.lon)))
 * ```
 */
export const nmea: Monitor.Reader<Fix, DeviceError | MissingPeer, SerialConfig> = nmeaOver(serial)

/** A satellite receiver as a service. */
export class NmeaReader extends Context.Tag("taskwright/devices/NmeaReader")<NmeaReader, typeof nmea>() {
  /** Provides `nmea`. */
  static readonly layer: Layer.Layer<NmeaReader> = Layer.succeed(this, nmea)
}
