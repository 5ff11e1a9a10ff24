// Starts the example's web service, and runs `taskwright run` against it. Arguments are passed on as flags.
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdirSync, rmSync } from "node:fs"
import { fileURLToPath } from "node:url"
import { startService } from "./service.mjs"

const binary = fileURLToPath(new URL("dist/cli/main.js", import.meta.resolve("taskwright/package.json")))
const files = ["--journal", "out/journal.db", "--out", "out/results.jsonl", "--report", "out/report.html"]
const args = ["run", "job.ts", "posts.csv", ...files, ...process.argv.slice(2)]

// The service starts empty each time, so the batch does too.
process.chdir(fileURLToPath(new URL(".", import.meta.url)))
rmSync("out", { recursive: true, force: true })
mkdirSync("out")

const service = await startService()
console.error(`$ cd examples/publish\n$ BLOG_URL=${service.url} taskwright ${args.join(" ")}\n`)
const env = { ...process.env, BLOG_URL: service.url, TASKWRIGHT_QUEUE: "" }
const batch = spawn(process.execPath, [binary, ...args], { env, stdio: "inherit" })
// Ctrl-C reaches the batch from the terminal, and it needs the service until it has drained.
process.on("SIGINT", () => {})
process.on("SIGTERM", () => batch.kill("SIGTERM"))
const [code] = await once(batch, "exit")
service.close()

console.log(`\nThe service received ${service.posts.size} posts.`)
console.log("The pages, results.jsonl and report.html are in examples/publish/out.")
process.exitCode = code ?? 1
