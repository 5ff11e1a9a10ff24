// Runs /bin/true for each line of a file, with no journal and no output kept: `spawn.mjs node|command LANES FILE`.
import { spawn } from "node:child_process"
import { once } from "node:events"
import { readFileSync } from "node:fs"

const [way, lanes, file] = process.argv.slice(2)
const items = readFileSync(file, "utf8").trimEnd().split("\n")

if (way === "node") {
  const env = { ...process.env }
  const remaining = items.values()
  const lane = async () => {
    for (const item of remaining) await once(spawn("/bin/true", [item], { env, stdio: "ignore" }), "exit")
  }
  await Promise.all(Array.from({ length: Number(lanes) }, lane))
} else {
  const Command = await import("@effect/platform/Command")
  const NodeContext = await import("@effect/platform-node/NodeContext")
  const Effect = await import("effect/Effect")
  const run = (item) => Command.exitCode(Command.make("/bin/true", item))
  const all = Effect.forEach(items, run, { concurrency: Number(lanes), discard: true })
  await Effect.runPromise(Effect.provide(all, NodeContext.layer))
}
