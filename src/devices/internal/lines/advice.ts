import * as Effect from "effect/Effect"
import { readFile, stat } from "node:fs/promises"
import { describeError } from "../../../shared/describe.js"
import { printable } from "../../../shared/text.js"
import { DeviceError } from "../../DeviceError.js"

const mostPortsListed = 10

/** The error about `source`, whose name starts the message. */
export const problem = (reason: DeviceError["reason"], source: string, text: string, cause?: unknown): DeviceError =>
  new DeviceError({ reason, source, message: printable(`${printable(source, 200)} ${text}`), cause })

export const detailOf = (error: unknown): string =>
  error instanceof Error && error.message !== "" ? error.message.replace(/^Error:? /, "") : describeError(error)

// serialport's own list needs udevadm, which containers seldom have, and serialport itself, which may be absent too.
const portsFound: Effect.Effect<string> = Effect.tryPromise(async () => {
  const ports = await (await import("systeminformation/serial-ports")).serialPorts()
  const names = ports.map(({ device, manufacturer }) => (manufacturer ? `${device} (${manufacturer})` : device))
  const more = names.length > mostPortsListed ? ` and ${names.length - mostPortsListed} more` : ""
  return names.length === 0
    ? "No serial ports were found."
    : `Ports found: ${names.slice(0, mostPortsListed).join(", ")}${more}.`
}).pipe(Effect.catchAll(({ error }) => Effect.succeed(`Ports could not be listed (${detailOf(error)}).`)))

const groupOf = (path: string): Effect.Effect<string | undefined> =>
  Effect.tryPromise(async () => {
    const { gid, mode } = await stat(path)
    if (gid === 0 || (mode & 0o060) !== 0o060) return undefined
    return new RegExp(`^([^:\n]+):[^:\n]*:${gid}:`, "m").exec(await readFile("/etc/group", "utf8"))?.[1]
  }).pipe(Effect.orElseSucceed(() => undefined))

const withPorts = (reason: DeviceError["reason"], source: string, text: string, cause: unknown) =>
  Effect.flatMap(portsFound, (ports) => problem(reason, source, `${text} ${ports}`, cause))

export const missing = (source: string, cause: unknown): Effect.Effect<never, DeviceError> =>
  withPorts("notFound", source, "does not exist. Check the name, and that the device is plugged in.", cause)

export const notAPort = (source: string, what: string, cause?: unknown): Effect.Effect<never, DeviceError> =>
  withPorts("unsuitable", source, `is ${what}. Name a serial port, a file, - or tcp://host:port.`, cause)

export const forbiddenPort = (source: string, cause: unknown): Effect.Effect<never, DeviceError> =>
  Effect.flatMap(groupOf(source), (group) => {
    const fix =
      group === undefined
        ? "Give your user read and write access to it (on Linux, most ports belong to the group dialout)."
        : `Join its group with "sudo usermod -aG ${group} $USER", then log in again.`
    return withPorts("forbidden", source, `cannot be opened: permission denied. ${fix}`, cause)
  })
