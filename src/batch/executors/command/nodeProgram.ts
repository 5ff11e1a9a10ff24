// The launcher for machines with no Perl: a program of its own, which speaks the protocol in launcherProcess.ts.
// It imports no library, since each start copies the whole process.
import { spawn } from "node:child_process"
import { writeSync } from "node:fs"
import { constants } from "node:os"
import { setImmediate, setTimeout } from "node:timers/promises"
import { graceMillis, signalGroup } from "./group.js"

const env: Record<string, string> = {}
/** The commands that run or have their output open, by id. */
const commands = new Map<number, { readonly group: number; readonly closeOutput: () => void }>()
let isLeaving = false

/** Taskwright is gone, perhaps by kill -9. Its commands must not run on beside those of the next run. */
const leave = async (): Promise<void> => {
  if (isLeaving) return
  isLeaving = true
  let left = [...commands.values()].map(({ group }) => group)
  for (const signal of ["SIGTERM", "SIGCONT"] as const) for (const group of left) signalGroup(group, signal)
  for (let waited = 0; waited < graceMillis && left.length > 0; waited += 20) {
    await setTimeout(20)
    left = left.filter((group) => signalGroup(group, 0))
  }
  for (const group of left) signalGroup(group, "SIGKILL")
  process.exit(0)
}

/** Blocks until Taskwright has taken it, so that a fast command fills no memory here. */
const reply = (kind: string, id: number, content: Buffer | number | "" = ""): void => {
  const body = Buffer.isBuffer(content) ? content : Buffer.from(String(content))
  const bytes = Buffer.concat([Buffer.alloc(9, kind), body])
  bytes.writeUInt32BE(id, 1)
  bytes.writeUInt32BE(body.length, 5)
  try {
    for (let from = 0; from < bytes.length;) from += writeSync(1, bytes, from)
  } catch {
    void leave()
  }
}

const set = (assignments: ReadonlyArray<string>): void => {
  for (const text of assignments) env[text.slice(0, text.indexOf("="))] = text.slice(text.indexOf("=") + 1)
}

const run = (id: number, [program = "", ...args]: ReadonlyArray<string>): void => {
  const failed = ({ errno }: NodeJS.ErrnoException): void => {
    reply("f", id, errno === undefined ? constants.errno[program === "" ? "ENOENT" : "EINVAL"] : -errno)
    reply("c", id)
  }
  try {
    const child = spawn(program, args, { env, detached: true, stdio: ["ignore", "pipe", "pipe"] })
    const { pid, stdout, stderr } = child.on("error", failed)
    if (pid === undefined) return
    commands.set(id, { group: pid, closeOutput: () => (stdout.destroy(), stderr.destroy()) })
    reply("p", id, pid)
    stdout.on("data", (bytes: Buffer) => reply("1", id, bytes))
    stderr.on("data", (bytes: Buffer) => reply("2", id, bytes))
    child.on("exit", (exitCode, signal) => reply("x", id, signal ? constants.signals[signal] : exitCode! << 8))
    child.on("close", () => (commands.delete(id), reply("c", id)))
  } catch (error) {
    failed(error as NodeJS.ErrnoException)
  }
}

const serve = ([verb, ...fields]: ReadonlyArray<string>): void => {
  if (verb === "env") return set(fields)
  const [id = 0, count = 0] = fields.splice(0, 2).map(Number)
  // A turn first, in which the output that is there is read.
  if (verb === "close") return void setImmediate().then(() => commands.get(id)?.closeOutput())
  set(fields.splice(0, count))
  run(id, fields)
}

let held: Buffer = Buffer.alloc(0)
process.title = "taskwright-launcher"
process.stdin.on("data", (bytes: Buffer) => {
  held = Buffer.concat([held, bytes])
  while (!isLeaving && held.length >= 4 && held.length >= 4 + held.readUInt32BE(0)) {
    const end = 4 + held.readUInt32BE(0)
    serve(held.toString("utf8", 4, end).split("\0"))
    held = held.subarray(end)
  }
})
for (const event of ["end", "error"]) process.stdin.on(event, () => void leave())
reply("r", 0)
