import { spawnSync } from "node:child_process"
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, dirname, join, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { parseArgs } from "node:util"

export const root = fileURLToPath(new URL("../..", import.meta.url))
export const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))

/** Runs a program with the commands of `app` on the PATH, and gives how it ended. */
export const attempt = (command, args, cwd, app = cwd) => {
  const PATH = [join(app, "node_modules/.bin"), process.env.PATH].join(delimiter)
  const env = { ...process.env, PATH, NO_COLOR: "1" }
  return spawnSync(command, args, { cwd, env, input: "", encoding: "utf8", timeout: 600_000 })
}

/** Runs a program and gives its stdout. Throws with all it printed unless it exits with 0. */
export const run = (command, args, cwd, app = cwd) => {
  const { status, stdout, stderr, error } = attempt(command, args, cwd, app)
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} ended with ${error ?? status}:\n${stdout}${stderr}`)
  return stdout
}

/** Writes `files` (path -> content) under `folder`. */
export const writeFiles = (folder, files) => {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), content)
  }
}

/** Type-checks `files` as a strict project would. */
export const compile = (files, cwd, settings = "--module nodenext") => {
  const flags = `--noEmit --strict --skipLibCheck --target es2023 --allowImportingTsExtensions ${settings}`
  run("tsc", [...flags.split(" "), ...files], cwd, root)
}

export const jsonLines = (text) => text.split("\n").flatMap((line) => (line === "" ? [] : [JSON.parse(line)]))

export const install = (app, packages) =>
  run("npm", ["install", "--no-audit", "--no-fund", "--prefer-offline", ...packages], app)

/** An empty project with `source` installed in it, as a newcomer would make it. */
export const makeApp = (folder, source) => {
  mkdirSync(folder)
  writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }))
  install(folder, [source])
  return folder
}

/** Installs tsx, Node's types and the optional peers, and those of the development packages that `code` imports. */
export const installToolsFor = (app, code, { devDependencies, peerDependencies } = manifest) => {
  const isUsed = (name) =>
    ["tsx", "@types/node"].includes(name) ||
    name in peerDependencies ||
    new RegExp(`(from|import|require)[ (]"${name}["/]`).test(code)
  const tools = Object.entries(devDependencies).filter(([name]) => isUsed(name))
  install(
    app,
    tools.map(([name, range]) => `${name}@${range}`)
  )
}

/**
 * Calls `check` with a temporary folder, the packed package and the script's other arguments. `--tarball FILE` spares
 * the packing. The folder is outside the repository, whose own packages would hide a missing dependency.
 */
export const withTarball = async (check) => {
  const { values, positionals } = parseArgs({ options: { tarball: { type: "string" } }, allowPositionals: true })
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "taskwright-check-")))
  try {
    if (values.tarball === undefined) run("npm", ["pack", "--pack-destination", folder], root)
    await check(folder, resolve(values.tarball ?? join(folder, readdirSync(folder)[0])), positionals)
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}
