import { spawn, spawnSync } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { onTestFinished } from "vitest"

export const root = fileURLToPath(new URL("../..", import.meta.url))
export const binary = join(root, "dist/cli/main.js")

/** A folder holding `files` (path -> content), removed when the test ends. */
export const scratch = (files = {}) => {
  const folder = mkdtempSync(join(tmpdir(), "taskwright-"))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), content)
  }
  return folder
}

/** Starts Node. `done` gives the exit and output; `printed(pattern)` waits for output. Killed when the test ends. */
export const startNode = (args, { cwd = root, env, input } = {}) => {
  const child = spawn(process.execPath, args, { cwd, env: { ...process.env, ...env } })
  onTestFinished(() => void child.kill("SIGKILL"))
  const output = { stdout: "", stderr: "" }
  const watchers = new Set()
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text
      for (const watcher of watchers) watcher()
    })
  }
  child.stdin.on("error", () => {})
  if (input !== undefined) child.stdin.end(input)
  const done = new Promise((resolve) => child.on("close", (code, signal) => resolve({ code, signal, ...output })))
  const printed = (pattern) =>
    new Promise((resolve, reject) => {
      const watcher = () => (pattern.test(output.stdout) || pattern.test(output.stderr)) && resolve()
      watchers.add(watcher)
      watcher()
      done.then(() => reject(new Error(`ended without printing ${pattern}:\n${output.stdout}${output.stderr}`)))
    })
  return { child, output, done, printed }
}

export const startCli = (args, options) => startNode([binary, ...args], options)
export const cli = (args, options) => startCli(args, { input: "", ...options }).done

/** Skips the test when a system program is missing, except in CI, where that is a failure. */
export const needs = (context, program) => {
  if (spawnSync("sh", ["-c", 'command -v "$0"', program]).status === 0) return
  if (process.env.CI) throw new Error(`${program} must be installed in CI`)
  context.skip(`${program} is not installed`)
}
