import { constants, createReadStream, openSync, statSync } from "node:fs"
import { Socket } from "node:net"
import type { Readable } from "node:stream"

/** Opens a file. A pipe, as from `<(command)`, is read without a thread: one stuck on it would keep Node from exiting. */
export const openFile = (path: string): Readable =>
  process.platform === "linux" && statSync(path).isFIFO()
    ? new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), readable: true, writable: false })
    : createReadStream(path)
