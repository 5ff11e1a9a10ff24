import { execFileSync } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { manifest, root, writeFiles } from "../../check/app.mjs"
import { releasedBinary } from "../../check/releasedApp.mjs"
import { compare } from "../compare.mjs"

const env = { ...process.env, FORCE_COLOR: "0" }

const importing = (name) => () => {
  const program = `const start = performance.now(); await import("${name}"); console.log(performance.now() - start)`
  const args = ["--input-type=module", "--eval", program]
  return { millis: Number(execFileSync(process.execPath, args, { cwd: root, env })) }
}

await compare("Importing the core, in a new process", {
  ours: importing("taskwright"),
  peers: { "the effect barrel": importing("effect") },
  bare: { "effect/Effect": importing("effect/Effect") },
  rounds: 11,
  target: 1
})

const folder = mkdtempSync(join(tmpdir(), "taskwright-startup-"))
writeFiles(folder, {
  "package.json": '{"type":"module"}',
  "tsconfig.json": '{"compilerOptions":{"target":"es2022","strict":true}}',
  "items.txt": "one\n",
  "shout.ts": "export const shout = (word: string): string => word.toUpperCase()",
  "async.ts": 'import { shout } from "./shout.js"; export default async (word: string) => shout(word)',
  "effect.ts": 'import { Effect } from "effect"; export default (word: string) => Effect.succeed(word)'
})

// Both keep compiled code in the temporary directory, so a new one is a cold start.
const running = (binary, job, isCold) => () => {
  const TMPDIR = isCold ? mkdtempSync(join(folder, "cold-")) : folder
  const args = [
    binary,
    "run",
    job,
    "items.txt",
    "--quiet",
    "--journal",
    join(mkdtempSync(join(folder, "run-")), "j.db")
  ]
  execFileSync(process.execPath, args, { cwd: folder, env: { ...env, TMPDIR } })
}

try {
  const released = releasedBinary()
  for (const [title, job, isCold] of [
    ["a TypeScript job that was never compiled", "async.ts", true],
    ["a TypeScript job that has run before", "async.ts", false],
    ["a TypeScript job that imports the effect barrel", "effect.ts", false]
  ]) {
    await compare(`The whole of \`taskwright run\` on one item, with ${title}`, {
      ours: running(join(root, manifest.bin.taskwright), job, isCold),
      peers: { "the last release": running(released, job, isCold) },
      rounds: 7,
      target: 1
    })
  }
} finally {
  rmSync(folder, { recursive: true, force: true })
}
