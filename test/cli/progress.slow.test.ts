import { spawn } from "node:child_process"
import { once } from "node:events"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it, onTestFinished } from "vitest"
import { binary, cli, needs, scratch, startCli } from "../support/process.js"

const files = {
  "job.mjs": `
    import { existsSync } from "node:fs"
    import { setTimeout } from "node:timers/promises"
    export default async (item) => {
      while (item === "slow" && !existsSync("go")) await setTimeout(10)
      console.log("said", item)
    }`,
  "in.txt": "quick\nslow\n"
}
const halfway = /1\/2 items \(50%\), [\d.]+\/\w+, (.* left|line 2 running)/

it("on a terminal, a live bar makes way for the job's output and obeys NO_COLOR", async (context) => {
  needs(context, "script")
  const cwd = scratch(files)
  const command = '"$NODE" "$BINARY" run job.mjs in.txt --out out.jsonl'
  const env = { ...process.env, NODE: process.execPath, BINARY: binary, TERM: "xterm", NO_COLOR: "1" }
  const child = spawn("script", ["-qec", command, "/dev/null"], { cwd, env })
  onTestFinished(() => void child.kill("SIGKILL"))
  let screen = ""
  child.stdout.setEncoding("utf8").on("data", (text) => {
    if (halfway.test((screen += text))) writeFileSync(join(cwd, "go"), "")
  })
  await once(child, "close")
  expect(screen).toMatch(/\r█+░+ 1\/2 items/)
  expect(screen).toContain("\r\u001b[Ksaid slow\r\n")
  expect(screen.replaceAll("\u001b[K", "")).not.toContain("\u001b")
})

it("one Ctrl-C under npm, which passes it on as well, only drains", async (context) => {
  needs(context, "script")
  const scripts = { taskwright: 'exec "$NODE" "$BINARY" run job.mjs in.txt --out out.jsonl --journal taskwright.db' }
  const cwd = scratch({ ...files, "package.json": JSON.stringify({ scripts }) })
  const env = { ...process.env, NODE: process.execPath, BINARY: binary, TERM: "xterm", NO_COLOR: "1" }
  const child = spawn("script", ["-qec", "exec npm run taskwright --no-update-notifier", "/dev/null"], { cwd, env })
  onTestFinished(() => void child.kill("SIGKILL"))
  let screen = ""
  child.stdout.setEncoding("utf8").on("data", (text) => {
    if (!halfway.test(screen) && halfway.test(screen + text)) child.stdin.write("\u0003")
    // By the third redraw of a draining run, npm's signal has come too.
    if ((screen += text).split("stopping").length > 4) writeFileSync(join(cwd, "go"), "")
  })
  await once(child, "close")
  expect(screen).toContain("2 succeeded in")
})

it("elsewhere, progress comes as plain lines, which name an item that hangs in place of the time left", async () => {
  const cwd = scratch(files)
  const run = startCli(["run", "job.mjs", "in.txt"], { cwd })
  await run.printed(/1\/2 items \(50%\), [\d.]+\/\w+, line 2 running for \d+s\n/)
  expect((await cli(["status"], { cwd })).stdout).toMatch(
    /\nNow: 1 running, 0 waiting\n +line 2: "slow" is running for/
  )
  writeFileSync(join(cwd, "go"), "")
  expect((await run.done).stderr).toMatch(/^([\w /%(),.]+\n)+$/)
})
