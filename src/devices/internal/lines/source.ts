import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { constants, createReadStream, open } from "node:fs"
import { stat } from "node:fs/promises"
import { connect, Socket } from "node:net"
import type { Readable } from "node:stream"
import { promisify } from "node:util"
import type { MissingPeer } from "../../../shared/optionalPeer.js"
import type { DeviceError } from "../../DeviceError.js"
import { detailOf, missing, notAPort, problem } from "./advice.js"
import { type Bytes, own, pull } from "./bytes.js"
import { openPort, type PortSettings } from "./port.js"

type Opening = Effect.Effect<Bytes, DeviceError | MissingPeer, Scope.Scope>

const keepAliveMillis = 10_000

const recorded = (source: string, stream: Readable): Bytes => ({
  next: Effect.mapError(pull(stream), (error) =>
    problem("failed", source, `cannot be read (${detailOf(error)}).`, error)
  ),
  isLive: false
})

const explainPath = (path: string, error: unknown): Effect.Effect<never, DeviceError> => {
  const { code } = error as NodeJS.ErrnoException
  if (code === "ENOENT" || code === "ENOTDIR") return missing(path, error)
  return code === "EACCES" || code === "EPERM"
    ? problem("forbidden", path, "cannot be opened: permission denied. Give your user read access to it.", error)
    : problem("failed", path, `cannot be opened (${detailOf(error)}).`, error)
}

// Opened the usual way, a named pipe with no writer would block a thread that nothing can interrupt.
const openFile = (path: string, isPipe: boolean): Opening =>
  Effect.tryPromise(() => promisify(open)(path, constants.O_RDONLY | (isPipe ? constants.O_NONBLOCK : 0))).pipe(
    Effect.catchAll(({ error }) => explainPath(path, error)),
    Effect.map((fd) => (isPipe ? new Socket({ fd, writable: false }) : createReadStream(path, { fd }))),
    own,
    Effect.map((stream) => recorded(path, stream))
  )

const parseAddress = (source: string): { readonly host: string; readonly port: number } | undefined => {
  const [, name, ipv6, port] = /^(?:tcp:\/\/)?(?:([\w.-]+)|\[([\da-f:.]+)\]):(\d{1,5})\/?$/i.exec(source) ?? []
  return Number(port) >= 1 && Number(port) <= 65_535 ? { host: (name ?? ipv6)!, port: Number(port) } : undefined
}

const openTcp = (source: string): Opening =>
  Effect.gen(function* () {
    const address = parseAddress(source)
    if (address === undefined) return yield* problem("unsuitable", source, "is not an address like tcp://host:10110.")
    // Keep-alive probes notice a peer that vanished without a word.
    const options = { ...address, keepAlive: true, keepAliveInitialDelay: keepAliveMillis }
    const socket = yield* own(Effect.sync(() => connect(options)))
    yield* Effect.async<void, DeviceError>((resume) => {
      const refuse = (error: NodeJS.ErrnoException): void => {
        const text = `cannot be reached (${error.code ?? detailOf(error)}). Check the address, and that the device is on.`
        resume(problem("unreachable", source, text, error))
      }
      if (socket.errored) return refuse(socket.errored)
      if (!socket.connecting) return resume(Effect.void)
      socket.once("error", refuse).once("connect", () => resume(Effect.void))
    })
    const next = Effect.matchEffect(pull(socket), {
      onFailure: (error) => problem("disconnected", source, `was disconnected (${detailOf(error)}).`, error),
      onSuccess: (chunk) => (chunk ? Effect.succeed(chunk) : problem("disconnected", source, "closed the connection."))
    })
    return { next, isLive: true }
  })

/** Opens whatever `source` names. It is looked up each time, since a port's path comes and goes with its plug. */
export const openSource = (source: string, settings: PortSettings): Opening =>
  Effect.gen(function* () {
    if (source === "-" || source === "/dev/stdin") return recorded("stdin", process.stdin)
    if (/^[a-z]{2,}:\/\//i.test(source)) return yield* openTcp(source)
    if (process.platform === "win32" && /^(\\\\\.\\)?COM\d+$/i.test(source)) return yield* openPort(source, settings)
    const found = yield* Effect.either(Effect.tryPromise(() => stat(source)))
    if (Either.isLeft(found))
      return yield* parseAddress(source) ? openTcp(source) : explainPath(source, found.left.error)
    const stats = found.right
    if (stats.isCharacterDevice()) return yield* openPort(source, settings)
    if (stats.isFile() || stats.isFIFO()) return yield* openFile(source, stats.isFIFO())
    return yield* notAPort(source, stats.isDirectory() ? "a folder" : "neither a port nor a file")
  })
