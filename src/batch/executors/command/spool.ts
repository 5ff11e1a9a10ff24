import { randomUUID } from "node:crypto"
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"

const mostInOne = 256 * 1024
const mostInAll = 8 * 1024 * 1024
const pieceSize = 64 * 1024
const tailSize = 8000

/** The bytes that the spools of one run hold in memory. */
export interface Budget {
  used: number
}

/** Opens a file that has no name, so that nothing is left of it however this process ends. */
const openNameless = (): number => {
  const path = join(tmpdir(), `taskwright-${randomUUID()}`)
  const file = openSync(path, "wx+", 0o600)
  unlinkSync(path)
  return file
}

/** Queues one stream of a command's output until it is printed: in memory while small, then in a temporary file. */
export class Spool {
  /** Why some of the output could not be kept. */
  error: Error | undefined
  private tailBytes: Buffer = Buffer.alloc(0)
  /** What is in memory comes before what is in the file. */
  private held: Array<Buffer> = []
  private heldSize = 0
  private file: { readonly descriptor: number; readAt: number } | undefined
  // Positions in the whole stream.
  private written = 0
  private lastLineEnd = 0
  private taken = 0

  constructor(private readonly budget: Budget) {}

  /** The last bytes written, as text. */
  get tail(): string {
    return this.tailBytes.toString()
  }

  write(bytes: Buffer): void {
    this.tailBytes = Buffer.concat([this.tailBytes, bytes.subarray(-tailSize)]).subarray(-tailSize)
    if (this.error) return
    const lineEnd = bytes.lastIndexOf(0x0a) + 1
    if (lineEnd > 0) this.lastLineEnd = this.written + lineEnd
    this.written += bytes.length
    if (this.file === undefined && this.heldSize + bytes.length <= mostInOne && this.budget.used < mostInAll) {
      // A copy, or a few bytes would keep alive the whole buffer that they arrived in.
      this.held.push(Buffer.from(bytes))
      return this.resize(bytes.length)
    }
    try {
      this.file ??= { descriptor: openNameless(), readAt: 0 }
      // Blocking here is what holds back a command that writes faster than the disk.
      writeFileSync(this.file.descriptor, bytes)
    } catch (error) {
      this.error = error as Error
      this.discard()
    }
  }

  /** Removes everything, or its whole lines, in pieces. A piece is only valid until the next is asked for. */
  *take(what: "all" | "lines"): Generator<Buffer> {
    const end = what === "all" ? this.written : this.lastLineEnd
    let buffer: Buffer | undefined
    while (this.taken < end) {
      const most = end - this.taken
      const piece =
        this.heldSize > 0 ? this.takeHeld(most) : this.read((buffer ??= Buffer.allocUnsafe(pieceSize)), most)
      this.taken += piece.length
      if (this.taken === this.written) this.discard()
      yield piece
    }
  }

  discard(): void {
    this.resize(-this.heldSize)
    this.held = []
    this.taken = this.written
    if (this.file !== undefined) closeSync(this.file.descriptor)
    this.file = undefined
  }

  private takeHeld(most: number): Buffer {
    const all = Buffer.concat(this.held)
    this.held = [Buffer.from(all.subarray(most))]
    this.resize(-Math.min(most, all.length))
    return all.subarray(0, most)
  }

  private read(buffer: Buffer, most: number): Buffer {
    const file = this.file!
    const count = readSync(file.descriptor, buffer, 0, Math.min(most, buffer.length), file.readAt)
    file.readAt += count
    return buffer.subarray(0, count)
  }

  private resize(change: number): void {
    this.heldSize += change
    this.budget.used += change
  }
}
