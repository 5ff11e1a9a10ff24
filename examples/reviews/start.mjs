// Runs the finished job of docs/tutorial.md against its service. What it writes goes to out/.
import { spawnSync } from "node:child_process"
import { mkdirSync } from "node:fs"
import { fileURLToPath } from "node:url"

const binary = fileURLToPath(new URL("dist/cli/main.js", import.meta.resolve("taskwright/package.json")))
const cwd = fileURLToPath(new URL("out", import.meta.url))
const node = (...args) => spawnSync(process.execPath, args, { cwd, stdio: "inherit" }).status

mkdirSync(cwd, { recursive: true })
node("../service.mjs", "start")
const flags = "--fresh --adaptive --env-file service.env --limit 100 --table answers.xlsx --report report.html"
process.exitCode = node(binary, "run", "../job.ts", "../reviews.xlsx", ...flags.split(" "))
node("../service.mjs", "stop")
