// Runs the queue's tests, slow ones included, on the oldest bullmq and ioredis that the peer ranges admit. It needs a
// build. Arguments go to vitest.
import { spawnSync } from "node:child_process"
import { cpSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, symlinkSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { install, manifest, root, writeFiles } from "./app.mjs"
import { releasedApp } from "./releasedApp.mjs"

const peers = ["bullmq", "ioredis"]
const floors = peers.map((name) => `${name}@${manifest.peerDependencies[name].replace("^", "")}`)
const folder = realpathSync(mkdtempSync(join(tmpdir(), "taskwright-floors-")))
const [old, project] = [join(folder, "old"), join(folder, "project")]

try {
  writeFiles(old, { "package.json": "{}" })
  install(old, floors)
  // Copies, since a module finds its packages from its real path.
  for (const path of [
    "package.json",
    "vitest.config.ts",
    "dist",
    "test/support",
    "test/batch/queue",
    "scripts/check"
  ]) {
    cpSync(join(root, path), join(project, path), { recursive: true })
  }
  mkdirSync(join(project, "node_modules"))
  for (const name of readdirSync(join(root, "node_modules"))) {
    symlinkSync(join(peers.includes(name) ? old : root, "node_modules", name), join(project, "node_modules", name))
  }
  symlinkSync(join(releasedApp(), ".."), join(project, ".cache"))

  console.log(`The queue's tests on ${floors.join(" and ")}`)
  for (const mode of ["test", "slow"]) {
    const args = [join(root, "node_modules/vitest/vitest.mjs"), "run", "--mode", mode, ...process.argv.slice(2)]
    if (spawnSync(process.execPath, args, { cwd: project, stdio: "inherit" }).status !== 0) process.exitCode = 1
  }
} finally {
  rmSync(folder, { recursive: true, force: true })
}
