import { randomUUID } from "node:crypto"
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"

const mostInOne = 256 * 1024
const mostInAll = 8 * 1024 * 1024
const pieceSize = 64 * 1024
const tailSize = 2000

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

/** Keeps one stream of a command's output until it is printed: in memory while it is small, then in a temporary file. */
export class Spool {
  /** Why some of the output could not be kept. */
  error: Error | undefined
  private tailBytes: Buffer = Buffer.alloc(0)
  private held: Array<Buffer> = []
  private heldSize = 0
  private file: number | undefined

  constructor(private readonly budget: Budget) {}

  get isEmpty(): boolean {
    return this.tailBytes.length === 0
  }

  /** The last 2,000 bytes, as text. */
  get tail(): string {
    return this.tailBytes.toString().replace(/^\ufffd+/, "")
  }

  write(bytes: Buffer): void {
    this.tailBytes = Buffer.concat([this.tailBytes, bytes.subarray(-tailSize)]).subarray(-tailSize)
    if (this.error) return
    if (this.file === undefined && this.heldSize + bytes.length <= mostInOne && this.budget.used < mostInAll) {
      // A copy, or a few bytes would keep alive the whole buffer that they arrived in.
      this.held.push(Buffer.from(bytes))
      this.heldSize += bytes.length
      this.budget.used += bytes.length
      return
    }
    try {
      // Blocking here is what holds back a command that writes faster than the disk.
      writeFileSync((this.file ??= openNameless()), bytes)
    } catch (error) {
      this.error = error as Error
      this.discard()
    }
  }

  /** Everything written, in pieces. A piece is only valid until the next is asked for. */
  *pieces(): Generator<Buffer> {
    if (this.heldSize > 0) yield Buffer.concat(this.held)
    if (this.file === undefined) return
    const piece = Buffer.allocUnsafe(pieceSize)
    for (let position = 0, count; (count = readSync(this.file, piece, 0, pieceSize, position)) > 0; position += count) {
      yield piece.subarray(0, count)
    }
  }

  discard(): void {
    this.budget.used -= this.heldSize
    this.held = []
    this.heldSize = 0
    if (this.file !== undefined) closeSync(this.file)
    this.file = undefined
  }
}
