// Whole processes are timed, start-up included.
import { execFileSync, spawnSync } from "node:child_process"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { compare } from "../compare.mjs"

const count = 2000
const binary = fileURLToPath(new URL("../../../dist/cli/main.js", import.meta.url))
const spawner = fileURLToPath(new URL("../exec/spawn.mjs", import.meta.url))
const cwd = mkdtempSync(join(tmpdir(), "taskwright-bench-"))
const lines = Array.from({ length: count }, (_, index) => `${index}\n`).join("")
writeFileSync(join(cwd, "items.txt"), lines)

const timed =
  (program, args, env = {}) =>
  () =>
    void execFileSync(program, args, { cwd, input: program === "xargs" ? lines : "", env: { ...process.env, ...env } })

const exec = [binary, "exec", "-j8", "--fresh", "--quiet", "/bin/true", "items.txt"]
const hasParallel = /^GNU parallel/.test(spawnSync("parallel", ["--version"]).stdout ?? "")
if (!hasParallel) console.log("GNU parallel is not installed, so it is left out, and the target with it.")
const parallel = timed("parallel", ["-j8", "--joblog", "joblog", "-a", "items.txt", "/bin/true"], {
  PARALLEL_HOME: cwd,
  // It starts a shell for each job, and this is the quickest.
  PARALLEL_SHELL: "/bin/sh"
})

try {
  await compare(`${count} x /bin/true, 8 at a time`, {
    ours: timed(process.execPath, exec),
    peers: {
      ...(hasParallel && { "parallel --joblog": parallel }),
      "xargs (no log)": timed("xargs", ["-P8", "-n1", "/bin/true"]),
      "bare Node spawn (no log)": timed(process.execPath, [spawner, "node", "8", "items.txt"]),
      "@effect/platform Command (no log)": timed(process.execPath, [spawner, "command", "8", "items.txt"]),
      "taskwright with no perl": timed(process.execPath, exec, { PATH: cwd })
    },
    target: hasParallel ? 2 : undefined,
    rounds: 5,
    warmUp: 0
  })
} finally {
  rmSync(cwd, { recursive: true })
}
