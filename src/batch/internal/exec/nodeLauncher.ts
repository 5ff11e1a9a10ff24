import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { spawn } from "node:child_process"
import { signalGroup } from "./group.js"
import type { Launcher } from "./launcher.js"

/** Starts each command from this process. It needs nothing installed, but every start copies the whole Node process. */
export const nodeLauncher: Effect.Effect<Launcher, never, Scope.Scope> = Effect.gen(function* () {
  const inherited = { ...process.env }
  const groups = new Set<number>()
  const killAll = (): void => groups.forEach((pid) => signalGroup(pid, "SIGKILL"))
  yield* Effect.acquireRelease(
    Effect.sync(() => process.on("exit", killAll)),
    () => Effect.sync(() => process.off("exit", killAll))
  )
  return {
    launch: ({ argv: [program = "", ...args], env, onStart, onOutput, onEnd, onClose }) => {
      const failed = (error: NodeJS.ErrnoException): void => {
        onEnd({ startError: program === "" ? "ENOENT" : (error.code ?? error.message) })
        onClose()
      }
      try {
        const child = spawn(program, args, {
          env: { ...inherited, ...env },
          detached: true,
          stdio: ["ignore", "pipe", "pipe"]
        })
        const { pid, stdout, stderr } = child.on("error", failed)
        if (pid === undefined) return () => {}
        groups.add(pid)
        onStart(pid)
        stdout.on("data", (bytes: Buffer) => onOutput("stdout", bytes))
        stderr.on("data", (bytes: Buffer) => onOutput("stderr", bytes))
        child.on("exit", (exitCode, signal) => onEnd(signal ? { signal } : { exitCode: exitCode! }))
        child.on("close", () => (groups.delete(pid), onClose()))
        return () => setImmediate(() => (stdout.destroy(), stderr.destroy()))
      } catch (error) {
        failed(error as NodeJS.ErrnoException)
        return () => {}
      }
    }
  }
})
