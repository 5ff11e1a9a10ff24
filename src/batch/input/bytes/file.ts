import type { BigIntStats } from "node:fs"
import { setTimeout } from "node:timers/promises"
import { crc32 } from "node:zlib"
import { Fault } from "../reader.js"

/** The part of Node's `FileHandle` that is used, which stdin has none of. */
export interface Handle {
  read(buffer: Buffer, offset: number, length: number, position: number | null): Promise<{ bytesRead: number }>
  stat(options: { bigint: true }): Promise<BigIntStats>
}

const blockSize = 64 * 1024

/** How long a file that has been growing is given to finish its last line. */
const settleMillis = 1000

const rewritten = (): Fault =>
  new Fault(
    undefined,
    "the file was changed while it was being read. Run again once it is saved: what is done is kept."
  )

const isSame = (one: BigIntStats, other: BigIntStats): boolean =>
  one.size === other.size && one.mtimeNs === other.mtimeNs

/** A regular file that is open. It gives no bytes from after a rewrite, which would not fit those from before. */
export class OpenFile {
  readonly size: number

  constructor(
    private readonly handle: Handle,
    private readonly opened: BigIntStats
  ) {
    this.size = Number(opened.size)
  }

  /** Bytes from anywhere in the file, which must not have changed at all. */
  async slice(start: number, end: number): Promise<Buffer<ArrayBuffer>> {
    const bytes = await this.read(start, Math.max(0, Math.min(end, this.size) - start))
    if (!isSame(await this.stat(), this.opened)) throw rewritten()
    return bytes
  }

  /** The same, a block at a time. */
  async *range(start: number, end: number): AsyncGenerator<Buffer> {
    for (let at = start; at < Math.min(end, this.size); at += blockSize)
      yield this.slice(at, Math.min(end, at + blockSize))
  }

  /** The whole file in order. It may grow meanwhile, as long as what has been read stays as it was. */
  async *blocks(): AsyncGenerator<Buffer> {
    let known = this.opened
    let last: Buffer = Buffer.alloc(0)
    let length = 0
    let checksum = 0
    let hasGrown = false
    let hasWaited = false
    const holds = async (start: number, expected: number): Promise<boolean> => {
      let found = 0
      for (let at = start; at < length; at += blockSize) {
        found = crc32(await this.read(at, Math.min(blockSize, length - at)), found)
      }
      return found === expected
    }
    for (;;) {
      const block = await this.read(null, blockSize)
      const now = await this.stat()
      const before = last
      length += block.length
      checksum = crc32(block, checksum)
      if (!isSame(now, known)) {
        // A growing file changes all the time, so only the joint is checked now, and the rest at the end.
        const isIntact =
          now.size > known.size
            ? await holds(length - block.length - before.length, crc32(block, crc32(before)))
            : now.size === known.size && (await holds(0, checksum))
        if (!isIntact) throw rewritten()
        hasGrown ||= now.size > known.size
        known = now
      }
      if (block.length > 0) {
        hasWaited = false
        yield (last = block)
      } else if (hasGrown && !hasWaited && last.at(-1) !== 0x0a) hasWaited = await setTimeout(settleMillis, true)
      else break
    }
    if (hasGrown && !(await holds(0, checksum))) throw rewritten()
  }

  private stat(): Promise<BigIntStats> {
    return this.handle.stat({ bigint: true })
  }

  private async read(position: number | null, length: number): Promise<Buffer<ArrayBuffer>> {
    const buffer = Buffer.allocUnsafeSlow(length)
    return buffer.subarray(0, (await this.handle.read(buffer, 0, length, position)).bytesRead)
  }
}
