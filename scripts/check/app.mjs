import { spawnSync } from "node:child_process"
import { mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { delimiter, join } from "node:path"
import { fileURLToPath } from "node:url"

export const root = fileURLToPath(new URL("../..", import.meta.url))
export const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))

/** Runs a program and gives its stdout. Throws with all it printed unless it exits with 0. */
export const run = (command, args, cwd, app = cwd) => {
  const PATH = [join(app, "node_modules/.bin"), process.env.PATH].join(delimiter)
  const env = { ...process.env, PATH, NO_COLOR: "1" }
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    cwd,
    env,
    input: "",
    encoding: "utf8",
    timeout: 600_000
  })
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} ended with ${error ?? status}:\n${stdout}${stderr}`)
  return stdout
}

export const install = (app, packages) =>
  run("npm", ["install", "--no-audit", "--no-fund", "--prefer-offline", ...packages], app)

/** An empty project with `source` installed in it, as a newcomer would make it. */
export const makeApp = (folder, source) => {
  mkdirSync(folder)
  writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }))
  install(folder, [source])
  return folder
}
