import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import { graceMillis, isEmptyGroup, signalGroup } from "./processGroup.js"
import type { Ending, Launch, Launcher } from "./launcher.js"
import type { Output } from "./output.js"

/** How long what a command started may outlast it, as a `tee` does while it writes its last lines. */
const lingerMillis = 1000
const longestPollMillis = 100

const leftBehind = Buffer.from("taskwright: the command left processes running, and they were ended.\n")

/** Polls until `isDone`, or for `millis`. No event tells when a process group is empty. */
const waitUntil = (isDone: () => boolean, millis: number, pause: number = 2): Effect.Effect<boolean> =>
  Effect.suspend(() => {
    if (isDone()) return Effect.succeed(true)
    if (millis <= 0) return Effect.succeed(false)
    return Effect.zipRight(
      Effect.sleep(pause),
      waitUntil(isDone, millis - pause, Math.min(2 * pause, longestPollMillis))
    )
  })

/** One command and its process group. */
class Child {
  readonly ended = Deferred.unsafeMake<Ending>(FiberId.none)
  private readonly closed = Deferred.unsafeMake<void>(FiberId.none)
  private readonly close: () => void
  private pid: number | undefined
  private hasEnded = false
  private wasEmpty = false

  constructor(launcher: Launcher, command: Pick<Launch, "argv" | "env">, output: Output) {
    this.close = launcher({
      ...command,
      onStart: (pid) => (this.pid = pid),
      onOutput: (stream, bytes) => output.write(stream, bytes),
      onClose: () => Deferred.unsafeDone(this.closed, Exit.void),
      onEnd: (ending) => {
        this.hasEnded = true
        Deferred.unsafeDone(this.ended, Exit.succeed(ending))
      }
    })
  }

  /** Once true it stays so, as the group's id may then be given to someone else. */
  readonly isGone = (): boolean =>
    (this.wasEmpty ||= this.hasEnded && (this.pid === undefined || isEmptyGroup(this.pid)))

  /** Ends whatever is left of the group, and takes the last of the output. */
  stop(): Effect.Effect<void> {
    return Effect.gen(this, function* () {
      yield* waitUntil(() => this.pid !== undefined || this.hasEnded, Infinity)
      if (!this.isGone()) {
        signalGroup(this.pid!, "SIGTERM")
        // A stopped process acts on TERM only when it runs again.
        signalGroup(this.pid!, "SIGCONT")
        if (!(yield* waitUntil(this.isGone, graceMillis))) signalGroup(this.pid!, "SIGKILL")
        // Bounded, because not even KILL ends a process that waits for a dead disk.
        yield* waitUntil(this.isGone, lingerMillis)
      }
      if (!(yield* Deferred.isDone(this.closed))) this.close()
      yield* Deferred.await(this.closed)
    })
  }
}

/**
 * Runs a command to its end, with its output going to `output`. However this effect ends, the command's process group
 * has ended before it: by TERM, and after a grace by KILL. Interrupted, it stays so whatever the command exits with.
 */
export const runProcess = (
  launcher: Launcher,
  command: Pick<Launch, "argv" | "env">,
  output: Output
): Effect.Effect<Ending> =>
  Effect.acquireUseRelease(
    Effect.sync(() => new Child(launcher, command, output)),
    (child) =>
      Effect.tap(Deferred.await(child.ended), () =>
        Effect.map(waitUntil(child.isGone, lingerMillis), (isGone) => isGone || output.write("stderr", leftBehind))
      ),
    (child) => child.stop()
  )
