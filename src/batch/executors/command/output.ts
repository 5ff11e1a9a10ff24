import * as Effect from "effect/Effect"
import { type Budget, Spool } from "./spool.js"

/** Where commands' output is printed. */
export interface Terminal {
  readonly stdout: NodeJS.WritableStream
  readonly stderr: NodeJS.WritableStream
}

/** Puts `tag` and a tab before each line, and ends the last line. */
function* tagged(pieces: Iterable<Buffer>, tag: string): Generator<Buffer> {
  const prefix = Buffer.from(`${tag}\t`)
  let isLineStart = true
  for (const piece of pieces) {
    let parts: Array<Buffer> = []
    for (let from = 0; from < piece.length;) {
      const to = piece.indexOf(0x0a, from) + 1 || piece.length
      if (isLineStart) parts.push(prefix)
      parts.push(piece.subarray(from, to))
      isLineStart = piece[to - 1] === 0x0a
      from = to
      if (parts.length < 1000 && from < piece.length) continue
      yield Buffer.concat(parts)
      parts = []
    }
  }
  if (!isLineStart) yield Buffer.from("\n")
}

/** Writes each piece once the last was taken, so that a slow reader holds up the run and fills no memory. */
export const print = (stream: NodeJS.WritableStream, pieces: Iterable<Buffer | string>): Effect.Effect<void, Error> =>
  Effect.gen(function* () {
    for (const piece of pieces) {
      yield* Effect.async<void, Error>((resume) => {
        stream.write(piece, (error) => resume(error ? Effect.fail(error) : Effect.void))
      })
    }
  })

/** What one attempt of a command wrote. */
export class Output {
  readonly stdout: Spool
  readonly stderr: Spool

  constructor(budget: Budget) {
    this.stdout = new Spool(budget)
    this.stderr = new Spool(budget)
  }

  /** Prints stdout and then stderr. Fails only over stdout: without stderr, the work itself is unharmed. */
  print(terminal: Terminal, tag: string | undefined): Effect.Effect<void, Error> {
    if (this.stdout.isEmpty && this.stderr.isEmpty) return Effect.void
    const pieces = (spool: Spool): Iterable<Buffer> =>
      tag === undefined ? spool.pieces() : tagged(spool.pieces(), tag)
    return Effect.zipRight(
      print(terminal.stdout, pieces(this.stdout)),
      Effect.ignore(print(terminal.stderr, pieces(this.stderr)))
    )
  }

  discard(): void {
    this.stdout.discard()
    this.stderr.discard()
  }
}
