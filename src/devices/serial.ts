import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Monitor from "../core/Monitor.js"
import { isEncoding } from "../shared/decode.js"
import type { MissingPeer } from "../shared/optionalPeer.js"
import type { DeviceError } from "./DeviceError.js"
import { readLines } from "./internal/lines/lines.js"
import { openSource } from "./internal/lines/source.js"

/** Where lines come from, and how they are framed. The port's settings mean nothing to the other sources. */
export interface SerialConfig {
  /** A port (`/dev/ttyUSB0`, `COM3`), a file or named pipe, `-` for stdin, or `tcp://host:port`. */
  readonly source: string
  /** Default: 9,600. */
  readonly baudRate?: number | undefined
  /** Default: 8. */
  readonly dataBits?: 5 | 6 | 7 | 8 | undefined
  /** Default: none. */
  readonly parity?: "none" | "even" | "odd" | undefined
  /** Default: 1. */
  readonly stopBits?: 1 | 2 | undefined
  /** Default: none. */
  readonly flowControl?: "none" | "hardware" | "software" | undefined
  /** What ends a line. Default: any of CR, LF and CR LF. */
  readonly delimiter?: string | undefined
  /** A longer line is skipped and counted as `tooLong`, and never held in memory. Default: 65,536 characters. */
  readonly maxLineLength?: number | undefined
  /** Default: UTF-8; in a file or stdin, also UTF-16 and whatever a byte-order mark says. */
  readonly encoding?: string | undefined
}

const withDefault = <A>(schema: Schema.Schema<A>, value: A) => Schema.optionalWith(schema, { default: () => value })
const positive = Schema.Int.pipe(Schema.between(1, 2 ** 31 - 1))
const encoding = Schema.String.pipe(
  Schema.filter((name) => isEncoding(name) || `there is no encoding named "${name}"; try utf-8 or windows-1252`)
)

const config = Schema.Struct({
  source: Schema.NonEmptyString,
  baudRate: withDefault(positive, 9600),
  dataBits: withDefault(Schema.Literal(5, 6, 7, 8), 8),
  parity: withDefault(Schema.Literal("none", "even", "odd"), "none"),
  stopBits: withDefault(Schema.Literal(1, 2), 1),
  flowControl: withDefault(Schema.Literal("none", "hardware", "software"), "none"),
  delimiter: Schema.optional(Schema.NonEmptyString),
  maxLineLength: withDefault(positive, 65_536),
  encoding: Schema.optional(encoding)
})

/**
 * Reads lines of text, without their ends, and leaves out empty ones. The end of a file or of stdin ends the run; a
 * port or TCP peer that goes away is a failure, so `restart` reconnects. It counts lines that are `tooLong`, `truncated`
 * by a disconnection (both skipped) and `undecodable` (given, with U+FFFD for the bad bytes). A port needs the package
 * `serialport`.
 *
 * @example
 * ```ts
 * import { Console, Effect, Stream } from "effect"
 * import { Monitor } from "taskwright"
 * import { serial } from "taskwright/devices"
 *
 * const lines = Monitor.stream(serial, { source: "/dev/ttyUSB0", baudRate: 115_200 })
 * await Effect.runPromise(Stream.runForEach(lines, ({ value }) => Console.log(value)))
 * ```
 */
export const serial: Monitor.Reader<string, DeviceError | MissingPeer, SerialConfig> = Monitor.pushed({
  name: "serial",
  config,
  open: (settings, count) =>
    Effect.map(openSource(settings.source, settings), (bytes) => readLines(bytes, settings, count)),
  read: (lines) => lines
})

/** A source of lines as a service. */
export class SerialReader extends Context.Tag("taskwright/devices/SerialReader")<SerialReader, typeof serial>() {
  /** Provides `serial`. */
  static readonly layer: Layer.Layer<SerialReader> = Layer.succeed(this, serial)
}
