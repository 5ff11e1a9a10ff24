import * as Effect from "effect/Effect"
import { type Budget, Spool } from "./spool.js"

/** What one attempt of a command has written, and has not been printed. */
export class Output {
  readonly stdout: Spool
  readonly stderr: Spool
  /** Whether the command has ended, so that no more will come. */
  isClosed = false
  /** Opens at each write, and at the end. */
  readonly changed = Effect.unsafeMakeLatch()

  constructor(budget: Budget) {
    this.stdout = new Spool(budget)
    this.stderr = new Spool(budget)
  }

  write(stream: "stdout" | "stderr", bytes: Buffer): void {
    this[stream].write(bytes)
    this.changed.unsafeOpen()
  }

  close(): void {
    this.isClosed = true
    this.changed.unsafeOpen()
  }

  discard(): void {
    this.stdout.discard()
    this.stderr.discard()
  }
}
