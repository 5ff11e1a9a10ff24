import { execFileSync } from "node:child_process"
import { fileURLToPath } from "node:url"
import { compare } from "../compare.mjs"

const cwd = fileURLToPath(new URL("../../..", import.meta.url))
const importing = (name) => () => {
  const program = `const start = performance.now(); await import("${name}"); console.log(performance.now() - start)`
  const env = { ...process.env, FORCE_COLOR: "0" }
  return { millis: Number(execFileSync(process.execPath, ["--input-type=module", "--eval", program], { cwd, env })) }
}

await compare("Importing the core, in a new process", {
  ours: importing("taskwright"),
  peers: { "the effect barrel": importing("effect") },
  bare: { "effect/Effect": importing("effect/Effect") },
  rounds: 11,
  target: 1
})
