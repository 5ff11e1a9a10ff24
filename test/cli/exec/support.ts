import { spawnSync } from "node:child_process"
import { existsSync, readFileSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { vi } from "vitest"
import { cli, scratch, startCli } from "../../support/process.js"

/** A PATH that has the programs these tests use, and no perl. */
const pathWithoutPerl = () => {
  const folder = scratch()
  for (const name of ["sh", "sleep", "cat", "echo", "printf", "head", "touch", "setsid"]) {
    const found = process.env.PATH.split(":")
      .map((one) => join(one, name))
      .find(existsSync)
    if (found) symlinkSync(found, join(folder, name))
  }
  return folder
}

/** The two ways that commands are started, each as the environment that selects it. */
export const launchers = { "with perl": () => ({}), "without perl": () => ({ PATH: pathWithoutPerl() }) }

/** A folder with `files`, and ways to run `taskwright exec` in it. */
export const workspace = (files = {}, env = {}) => {
  const cwd = scratch(files)
  const text = (name) => (existsSync(join(cwd, name)) ? readFileSync(join(cwd, name), "utf8") : "")
  const lines = (name) => text(name).split("\n").filter(Boolean)
  return {
    cwd,
    text,
    lines,
    results: () => lines("out.jsonl").map((line) => JSON.parse(line)),
    has: (name) => existsSync(join(cwd, name)),
    exec: (args, input = "") => cli(["exec", ...args], { cwd, env, input }),
    start: (args, input = "") => startCli(["exec", ...args], { cwd, env, input })
  }
}

export const eventually = (condition) => vi.waitUntil(condition, { timeout: 45_000, interval: 20 })

export const isRunning = (pid) =>
  /^\s*[^Z\s]/.test(spawnSync("ps", ["-o", "stat=", "-p", pid], { encoding: "utf8" }).stdout)
