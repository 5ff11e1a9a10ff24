// `npm run check:installs [npm|pnpm]`: installs the package beside each major version of Effect, and uses it there.
import assert from "node:assert/strict"
import { realpathSync } from "node:fs"
import { createRequire } from "node:module"
import { join } from "node:path"
import { manifest, root, run, withTarball, writeFiles } from "./app.mjs"
import { checkEffectJob } from "./effectJob.mjs"

const managers = {
  npm: ["install", "--no-audit", "--no-fund", "--prefer-offline"],
  pnpm: ["add", "--prefer-offline", "--strict-peer-dependencies"]
}

// The oldest that we accept, which the newest on the registry would hide.
const effects = { 3: manifest.dependencies.effect.replace("^", ""), 4: "4" }
const queuePeers = ["bullmq", "ioredis"].map((name) => `${name}@${manifest.devDependencies[name]}`)

/** The manifest of the last of `names`, each found from the one before. */
const resolveFrom = (app, ...names) =>
  names.reduce((from, name) => realpathSync(createRequire(from).resolve(`${name}/package.json`)), `${app}/`)

const checkCopies = (app, major) => {
  const [projects, ours] = [resolveFrom(app, "effect"), resolveFrom(app, "taskwright", "effect")]
  assert.equal(projects === ours, major === "3", `the project has ${projects}, and we have ${ours}`)
  for (const name of Object.keys(manifest.dependencies).filter((each) => each.startsWith("@effect/"))) {
    assert.equal(resolveFrom(app, "taskwright", name, "effect"), ours, `the Effect of ${name}`)
  }
}

await withTarball(async (folder, tarball, only) => {
  for (const manager of only.length > 0 ? only : Object.keys(managers)) {
    for (const [major, version] of Object.entries(effects)) {
      console.log(`${manager}, in a project on Effect ${major}`)
      const app = join(folder, `${manager}-${major}`)
      writeFiles(app, { "package.json": JSON.stringify({ private: true, type: "module" }) })
      const add = (...packages) => run(manager, [...managers[manager], ...packages], app, root)
      add("--save-exact", `effect@${version}`)
      add(tarball, ...queuePeers)
      checkCopies(app, major)
      await checkEffectJob(app, major)
    }
  }
})
