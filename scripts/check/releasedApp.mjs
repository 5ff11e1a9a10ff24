// The last release, built from git history and installed as its users have it. The first call takes about a minute.
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { install, makeApp, root, run } from "./app.mjs"

export const releasedCommit = "e6987aa4aaf57a1260ac61420901fd0370cc9d64"

const cache = join(root, ".cache")
const app = join(cache, `release-${releasedCommit.slice(0, 7)}`)

/** Runs git, having fetched the release if this clone is too shallow to hold it. */
export const gitWithRelease = (args) => {
  try {
    run("git", ["cat-file", "-e", releasedCommit], root)
  } catch {
    run("git", ["fetch", "--unshallow"], root)
  }
  return run("git", args, root)
}

const build = () => {
  mkdirSync(cache, { recursive: true })
  const staging = mkdtempSync(join(cache, "staging-"))
  try {
    const { devDependencies } = JSON.parse(gitWithRelease(["show", `${releasedCommit}:package.json`]))
    const made = makeApp(join(staging, "app"), `git+${pathToFileURL(root)}#${releasedCommit}`)
    install(made, [`bullmq@${devDependencies.bullmq}`, `ioredis@${devDependencies.ioredis}`])
    renameSync(made, app)
  } catch (error) {
    // Unless another process has built it meanwhile.
    if (!existsSync(app)) throw error
  } finally {
    rmSync(staging, { recursive: true, force: true })
  }
}

/** A project that has the released package, bullmq and ioredis. It is built once, and kept in .cache/. */
export const releasedApp = () => {
  if (!existsSync(app)) build()
  return app
}

/** The path of the release's command, to be run by Node. */
export const releasedBinary = () => join(releasedApp(), "node_modules/taskwright/dist/cli/main.js")
