import * as Data from "effect/Data"

/** A device could not be opened, or stopped working. */
export class DeviceError extends Data.TaggedError("DeviceError")<{
  /** `unsuitable` is a path that is no port or file, or a port that refuses the settings. */
  readonly reason: "notFound" | "forbidden" | "busy" | "unsuitable" | "unreachable" | "disconnected" | "failed"
  /** The path, address or driver, as it was given. */
  readonly source: string
  readonly message: string
  readonly cause?: unknown
}> {}
