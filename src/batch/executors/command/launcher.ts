// Starting a process costs in step with the size of its parent, so commands are started by a small process of their
// own, which also outlives a kill -9 to clean up.
//
// A request to it is a 32-bit length and then fields with NULs between: `env NAME=VALUE...`, `run ID COUNT NAME=VALUE...
// ARGV...` with COUNT variables, or `close ID`. A reply is a letter, a 32-bit id, a 32-bit length and that many bytes:
// `r` ready, `p` the pid, `1` and `2` output, `c` output closed, `x` the wait status, `f` the errno of a failed start.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { spawn } from "node:child_process"
import { constants } from "node:os"
import { fileURLToPath } from "node:url"
import { getSystemErrorName } from "node:util"
import { BatchError } from "../../errors.js"
import { findProgram } from "./findProgram.js"
import { graceMillis } from "./processGroup.js"

/** How a command ended, or why it never began. `isLost` means that the launcher was ended, so nobody knows. */
export type Ending =
  | { readonly exitCode: number }
  | { readonly signal: string }
  | { readonly startError: string }
  | { readonly isLost: true }

export interface Launch {
  readonly argv: ReadonlyArray<string>
  /** Added to this process's environment. */
  readonly env: Readonly<Record<string, string>>
  /** The process leads a new process group of this id. Called before `onEnd`, unless it could not be made. */
  onStart(pid: number): void
  onOutput(stream: "stdout" | "stderr", bytes: Buffer): void
  onEnd(ending: Ending): void
  /** No more output will come. Before or after `onEnd`. */
  onClose(): void
}

/**
 * Starts a command, with no shell and no input. Gives a function that takes what output is there and closes, for when
 * some other process holds the pipes open.
 */
export type Launcher = (launch: Launch) => () => void

const headerSize = 9

interface Program {
  readonly file: string
  readonly args: ReadonlyArray<string>
  readonly env: NodeJS.ProcessEnv
}

interface Running {
  readonly launch: Launch
  hasEnded: boolean
  isClosed: boolean
}

const assignments = (env: Readonly<Record<string, string | undefined>>): Array<string> =>
  Object.entries(env).map(([name, value]) => `${name}=${value}`)

const endingOf = (status: number): Ending => {
  const signal = status & 0x7f
  if (signal === 0) return { exitCode: status >> 8 }
  return {
    signal: Object.entries(constants.signals).find(([, number]) => number === signal)?.[0] ?? `signal ${signal}`
  }
}

/** Cuts the launcher's output into its replies. */
const replyReader = (onReply: (kind: string, id: number, body: Buffer) => void): ((bytes: Buffer) => void) => {
  let held: Buffer = Buffer.alloc(0)
  return (bytes) => {
    held = held.length === 0 ? bytes : Buffer.concat([held, bytes])
    while (held.length >= headerSize && held.length >= headerSize + held.readUInt32BE(5)) {
      const end = headerSize + held.readUInt32BE(5)
      onReply(String.fromCharCode(held[0]!), held.readUInt32BE(1), held.subarray(headerSize, end))
      held = held.subarray(end)
    }
  }
}

/** One launcher process, and the commands it runs. */
class Connection {
  /** True once it answers; false if it ends first. */
  readonly ready: Promise<boolean>
  readonly ended: Promise<void>
  hasEnded = false
  private readonly requests: NodeJS.WritableStream
  private readonly running = new Map<number, Running>()
  private lastId = 0

  constructor({ file, args, env }: Program) {
    // Detached, so that Ctrl-C reaches only us.
    const child = spawn(file, args, { env, detached: true, stdio: ["pipe", "pipe", "ignore"] })
    // A failure to start it or to write to it is followed by "close".
    child.on("error", () => {})
    this.requests = child.stdin.on("error", () => {})
    this.ended = new Promise((resolve) => child.on("close", () => resolve(this.loseAll())))
    this.ready = new Promise((resolve) => {
      void this.ended.then(() => resolve(false))
      const read = replyReader((kind, id, body) => (kind === "r" ? resolve(true) : this.receive(kind, id, body)))
      child.stdout.on("data", read)
    })
    this.send(["env", ...assignments(process.env)])
  }

  launch(launch: Launch): () => void {
    const id = ++this.lastId
    const env = assignments(launch.env)
    this.running.set(id, { launch, hasEnded: false, isClosed: false })
    this.send(["run", id, env.length, ...env, ...launch.argv])
    return () => this.send(["close", id])
  }

  close(): Promise<void> {
    this.requests.end()
    return this.ended
  }

  private send(fields: ReadonlyArray<string | number>): void {
    const request = Buffer.from(`size${fields.join("\0")}`)
    request.writeUInt32BE(request.length - 4)
    this.requests.write(request)
  }

  private receive(kind: string, id: number, body: Buffer): void {
    const running = this.running.get(id)!
    const { launch } = running
    if (kind === "1" || kind === "2") return launch.onOutput(kind === "1" ? "stdout" : "stderr", body)
    const number = Number(body.toString())
    if (kind === "p") return launch.onStart(number)
    running[kind === "c" ? "isClosed" : "hasEnded"] = true
    if (running.isClosed && running.hasEnded) this.running.delete(id)
    if (kind === "c") launch.onClose()
    else launch.onEnd(kind === "x" ? endingOf(number) : { startError: getSystemErrorName(-number) })
  }

  private loseAll(): void {
    this.hasEnded = true
    for (const { launch, hasEnded, isClosed } of this.running.values()) {
      if (!isClosed) launch.onClose()
      if (!hasEnded) launch.onEnd({ isLost: true })
    }
    this.running.clear()
  }
}

/** The programs that can be the launcher, the quickest first. Neither gets the variables that would alter it. */
const programs = (): Array<Program> => {
  const script = (name: string) => [fileURLToPath(new URL(`launchers/${name}`, import.meta.url)), String(graceMillis)]
  const perl = findProgram("perl")
  const { NODE_OPTIONS: _, ...env } = process.env
  const node = { file: process.execPath, args: ["--max-semi-space-size=1", ...script("launcher.js")], env }
  return perl === undefined ? [node] : [{ file: perl, args: script("launcher.pl"), env: {} }, node]
}

const open = (program: Program): Effect.Effect<Launcher, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    let connection = yield* Effect.acquireRelease(
      Effect.sync(() => new Connection(program)),
      (): Effect.Effect<void> => Effect.promise(() => connection.close())
    )
    if (!(yield* Effect.promise(() => connection.ready))) {
      const message = "the process that starts commands could not be started. Check the limits that `ulimit -a` shows."
      return yield* new BatchError({ reason: "job", message })
    }
    return (launch) => {
      if (connection.hasEnded) connection = new Connection(program)
      return connection.launch(launch)
    }
  })

/** Starts the first launcher that works. It is started anew if it dies. */
export const openLauncher = Effect.suspend(() => Effect.firstSuccessOf(programs().map(open)))
