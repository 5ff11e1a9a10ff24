// `npm run bench [name...]`: runs each suite in a process of its own, so that none warms or litters another's heap.
import { spawnSync } from "node:child_process"
import { readdirSync } from "node:fs"
import { availableParallelism, cpus } from "node:os"
import { fileURLToPath } from "node:url"

const folder = new URL("suites/", import.meta.url)
const suites = readdirSync(folder)
  .filter((file) => file.endsWith(".mjs"))
  .map((file) => file.slice(0, -".mjs".length))
const asked = process.argv.slice(2)
const unknown = asked.find((name) => !suites.includes(name))
if (unknown !== undefined) {
  console.error(`There is no benchmark named "${unknown}". Choose from: ${suites.join(", ")}.`)
  process.exit(2)
}

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model ?? "an unknown CPU"}`)
for (const name of asked.length > 0 ? asked : suites) {
  console.log(`\n## ${name}`)
  const suite = fileURLToPath(new URL(`${name}.mjs`, folder))
  if (spawnSync(process.execPath, ["--expose-gc", suite], { stdio: "inherit" }).status !== 0) process.exitCode = 1
}
