import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Readable } from "node:stream"
import type { DeviceError } from "../../DeviceError.js"

/** An open source of bytes. */
export interface Bytes {
  /** The next bytes, or undefined at the end. */
  readonly next: Effect.Effect<Buffer | undefined, DeviceError>
  /** A port or a socket: it is joined mid-stream, so its first bytes say nothing of its encoding. */
  readonly isLive: boolean
}

/** Takes one chunk at a time, and leaves the stream paused in between. */
export const pull = (stream: Readable): Effect.Effect<Buffer | undefined, Error> =>
  Effect.async((resume) => {
    if (stream.errored) return resume(Effect.fail(stream.errored))
    if (stream.readableEnded || stream.destroyed) return resume(Effect.succeed(undefined))
    const detach = (): void => void stream.pause().off("data", onData).off("end", onData).off("error", onError)
    const onData = (chunk?: Buffer | string): void => {
      detach()
      resume(Effect.succeed(typeof chunk === "string" ? Buffer.from(chunk) : chunk))
    }
    const onError = (error: Error): void => {
      detach()
      resume(Effect.fail(error))
    }
    stream.on("data", onData).on("end", onData).on("error", onError).resume()
    return Effect.sync(detach)
  })

/** Holds a stream for the scope, whose closing waits until the descriptor is closed. */
export const own = <S extends Readable, E>(make: Effect.Effect<S, E>): Effect.Effect<S, E, Scope.Scope> =>
  Effect.map(
    Effect.acquireRelease(
      Effect.map(make, (stream) => {
        const closed = Effect.unsafeMakeLatch()
        // An error between two pulls stays in `errored`, where the next one finds it.
        stream.on("error", () => {}).once("close", () => closed.unsafeOpen())
        return { stream, closed }
      }),
      ({ stream, closed }) => Effect.suspend(() => (stream.destroy(), closed.await))
    ),
    ({ stream }) => stream
  )
