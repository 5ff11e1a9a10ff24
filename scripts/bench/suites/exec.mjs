// Whole processes are timed, start-up included.
import { execFileSync, spawnSync } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { compare } from "../compare.mjs"

const binary = fileURLToPath(new URL("../../../dist/cli/main.js", import.meta.url))
const spawner = fileURLToPath(new URL("../exec/spawn.mjs", import.meta.url))
const cwd = mkdtempSync(join(tmpdir(), "taskwright-bench-"))

/** Writes a file of `count` lines, and gives its name. */
const items = (count) => {
  writeFileSync(join(cwd, `${count}.txt`), Array.from({ length: count }, (_, index) => `${index}\n`).join(""))
  return `${count}.txt`
}

const timed =
  (program, args, env = {}, input = "") =>
  () =>
    void execFileSync(program, args, { cwd, input, env: { ...process.env, ...env } })

const exec = (file, flags = [], env = {}) =>
  timed(process.execPath, [binary, "exec", "-j8", "--fresh", "--quiet", ...flags, "/bin/true", file], env)

const hasParallel = /^GNU parallel/.test(spawnSync("parallel", ["--version"]).stdout ?? "")
if (!hasParallel) console.log("GNU parallel is not installed, so it is left out, and the target with it.")
// It starts a shell for each job, and this is the quickest.
const parallelEnv = { PARALLEL_HOME: cwd, PARALLEL_SHELL: "/bin/sh" }

const peers = (file, size) => ({
  ...(hasParallel && {
    "parallel --joblog": timed(
      "parallel",
      ["-j8", ...(size > 1 ? [`-n${size}`] : []), "--joblog", "joblog", "-a", file, "/bin/true"],
      parallelEnv
    )
  }),
  "xargs (no log)": timed("xargs", ["-P8", `-n${size}`, "/bin/true"], {}, readFileSync(join(cwd, file)))
})

try {
  const [few, some, many] = [items(500), items(2000), items(20_000)]
  await compare("2,000 x /bin/true, 8 at a time", {
    ours: exec(some),
    peers: peers(some, 1),
    target: hasParallel ? 2 : undefined,
    rounds: 3
  })
  await compare("20,000 items for /bin/true, 100 to a command", {
    ours: exec(many, ["-n100"]),
    peers: peers(many, 100),
    rounds: 3
  })
  await compare("500 x /bin/true, 8 at a time, against starting commands from Node", {
    ours: exec(few),
    peers: {
      "taskwright with no perl": exec(few, [], { PATH: cwd }),
      "bare Node spawn (no log)": timed(process.execPath, [spawner, "node", "8", few]),
      "@effect/platform Command (no log)": timed(process.execPath, [spawner, "command", "8", few])
    },
    rounds: 3
  })
} finally {
  rmSync(cwd, { recursive: true })
}
