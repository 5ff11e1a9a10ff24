// The launcher for machines with no Perl, by the protocol in ../launcher.ts: `node launcher.js GRACE_MILLIS`.
// It imports no library, since each start copies the whole process.
import { spawn } from "node:child_process"
import { writeSync } from "node:fs"
import { constants } from "node:os"
import { setImmediate, setTimeout } from "node:timers/promises"
import { signalGroup } from "../processGroup.js"

const graceMillis = Number(process.argv[2])
const env = {}
/** The commands that run or have their output open, by id. */
const commands = new Map()
let isEnding = false

/** Taskwright is gone, perhaps by kill -9. Its commands must not run on beside those of the next run. */
const endAll = async () => {
  if (isEnding) return
  isEnding = true
  let left = [...commands.values()].map(({ group }) => group)
  for (const signal of ["SIGTERM", "SIGCONT"]) for (const group of left) signalGroup(group, signal)
  for (let waited = 0; waited < graceMillis && left.length > 0; waited += 20) {
    await setTimeout(20)
    left = left.filter((group) => signalGroup(group, 0))
  }
  for (const group of left) signalGroup(group, "SIGKILL")
  process.exit(0)
}

/** Blocks until Taskwright has taken it, so that a fast command fills no memory here. */
const reply = (kind, id, content = "") => {
  const body = Buffer.isBuffer(content) ? content : Buffer.from(String(content))
  const bytes = Buffer.concat([Buffer.alloc(9, kind), body])
  bytes.writeUInt32BE(id, 1)
  bytes.writeUInt32BE(body.length, 5)
  try {
    for (let from = 0; from < bytes.length;) from += writeSync(1, bytes, from)
  } catch {
    void endAll()
  }
}

const setEnv = (assignments) => {
  for (const text of assignments) env[text.slice(0, text.indexOf("="))] = text.slice(text.indexOf("=") + 1)
}

const run = (id, [program = "", ...args]) => {
  const failed = ({ errno }) => {
    reply("f", id, errno === undefined ? constants.errno[program === "" ? "ENOENT" : "EINVAL"] : -errno)
    reply("c", id)
  }
  try {
    const child = spawn(program, args, { env, detached: true, stdio: ["ignore", "pipe", "pipe"] })
    const { pid, stdout, stderr } = child.on("error", failed)
    if (pid === undefined) return
    commands.set(id, { group: pid, closeOutput: () => (stdout.destroy(), stderr.destroy()) })
    reply("p", id, pid)
    stdout.on("data", (bytes) => reply("1", id, bytes))
    stderr.on("data", (bytes) => reply("2", id, bytes))
    child.on("exit", (exitCode, signal) => reply("x", id, signal ? constants.signals[signal] : exitCode << 8))
    child.on("close", () => (commands.delete(id), reply("c", id)))
  } catch (error) {
    failed(error)
  }
}

const serve = ([verb, ...fields]) => {
  if (verb === "env") return setEnv(fields)
  const [id = 0, count = 0] = fields.splice(0, 2).map(Number)
  // A turn first, in which the output that is there is read.
  if (verb === "close") return void setImmediate().then(() => commands.get(id)?.closeOutput())
  setEnv(fields.splice(0, count))
  run(id, fields)
}

let held = Buffer.alloc(0)
process.title = "taskwright-launcher"
process.stdin.on("data", (bytes) => {
  held = Buffer.concat([held, bytes])
  while (!isEnding && held.length >= 4 && held.length >= 4 + held.readUInt32BE(0)) {
    const end = 4 + held.readUInt32BE(0)
    serve(held.toString("utf8", 4, end).split("\0"))
    held = held.subarray(end)
  }
})
for (const event of ["end", "error"]) process.stdin.on(event, () => void endAll())
reply("r", 0)
