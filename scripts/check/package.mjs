// `npm run check:package [page...]`: tries the package as its users get it. With pages, checks only their code.
import assert from "node:assert/strict"
import { cpSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { install, makeApp, manifest, root, run } from "./app.mjs"
import { checkDocs } from "./docs.mjs"

const tryApp = (app) => {
  assert.equal(run("taskwright", ["--version"], app).trim(), manifest.version)
  const modules = Object.keys(manifest.exports).filter((path) => !path.endsWith(".json"))
  const imports = modules.map((path) => `import "taskwright${path.slice(1)}"`)
  run("node", ["--input-type=module", "--eval", imports.join("\n")], app)
  writeFileSync(join(app, "shout.ts"), "export default async (word: string): Promise<string> => word.toUpperCase()")
  writeFileSync(join(app, "words.txt"), "one\ntwo\n")
  for (const flags of [[], ["--threads", "2"]]) {
    run("taskwright", ["run", "shout.ts", "words.txt", "--fresh", ...flags], app)
    assert.match(run("taskwright", ["export"], app), /"ONE"[^]*"TWO"/)
  }
}

const tryExamples = (app) => {
  cpSync(join(root, "examples"), join(app, "examples"), {
    recursive: true,
    filter: (path) => !/\/(out|\.taskwright)$/.test(path)
  })
  for (const example of readdirSync(join(app, "examples"))) run("node", [join("examples", example, "start.mjs")], app)
  const sources = readdirSync(join(app, "examples"), { recursive: true }).filter((file) => file.endsWith(".ts"))
  const flags = "--noEmit --strict --skipLibCheck --target es2023 --module nodenext"
  run("tsc", [...flags.split(" "), ...sources.map((file) => join("examples", file))], app)
}

const usedByDocs =
  /^(typescript|tsx|zod|@types\/node|@effect\/(schema|opentelemetry)|@opentelemetry\/.*|bullmq|ioredis|serialport)$/
const pages = process.argv.slice(2)
const folder = mkdtempSync(join(tmpdir(), "taskwright-package-"))
try {
  run("npm", ["pack", "--pack-destination", folder], root)
  const tarball = join(folder, readdirSync(folder)[0])
  const app = makeApp(join(folder, "from-tarball"), tarball)
  if (pages.length === 0) {
    console.log("publint")
    run("publint", ["run", tarball, "--strict"], root)
    console.log("Installed from the tarball")
    tryApp(app)
    console.log("Installed from a git URL")
    tryApp(makeApp(join(folder, "from-git"), `git+${pathToFileURL(root)}`))
  }
  const extras = Object.entries(manifest.devDependencies).filter(([name]) => usedByDocs.test(name))
  install(
    app,
    extras.map(([name, range]) => `${name}@${range}`)
  )
  console.log("The manual's code")
  checkDocs(app, pages)
  if (pages.length === 0) {
    console.log("The examples")
    tryExamples(app)
  }
} finally {
  rmSync(folder, { recursive: true, force: true })
}
