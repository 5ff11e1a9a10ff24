import { pipeline } from "node:stream"
import { createGunzip } from "node:zlib"
import { checkExpansion, damaged } from "./expansion.js"
import type { OpenFile } from "./file.js"

/** The unpacked bytes. Throws a `Fault` on meeting damage, or too great an expansion. */
export async function* gunzip(packed: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const unpacker = createGunzip({ chunkSize: 64 * 1024 })
  let size = 0
  try {
    // An error of either stream reaches the loop, so the callback has nothing to do.
    for await (const piece of pipeline(packed, unpacker, () => {}) as AsyncIterable<Buffer>) {
      checkExpansion(unpacker.bytesWritten, (size += piece.length), "pipe it through gunzip, and give - as the input")
      yield piece
    }
  } catch (error) {
    throw damaged(error)
  }
}

/** Unpacks the whole file for its checksum, which is at the end: by then damaged rows would have run. */
export const verify = async (file: OpenFile, signal: AbortSignal): Promise<void> => {
  for await (const _ of gunzip(file.range(0, file.size))) signal.throwIfAborted()
}
