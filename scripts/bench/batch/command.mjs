import { spawn } from "node:child_process"
import { hash } from "node:crypto"
import { once } from "node:events"
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import { fileURLToPath } from "node:url"

export const here = (path) => fileURLToPath(new URL(path, import.meta.url))

export const folder = mkdtempSync(join(tmpdir(), "taskwright-bench-"))
process.on("exit", () => rmSync(folder, { recursive: true, force: true }))

export const writeCsv = (count) => {
  const file = join(folder, `${count}.csv`)
  writeFileSync(file, "id,name\n")
  // In no order, as real ids are: ascending ones would flatter any index.
  const lineAt = (index) => `${hash("md5", String(index)).slice(0, 12)},row ${index}\n`
  for (let first = 0; first < count; first += 10_000) {
    appendFileSync(file, Array.from({ length: 10_000 }, (_, at) => lineAt(first + at)).join(""))
  }
  return file
}

/** Runs Node to its end, and gives its time and its peak memory. */
export const node = async (args, exitCode = 0) => {
  const start = performance.now()
  const stdio = ["ignore", "ignore", "pipe", "pipe"]
  const child = spawn(process.execPath, ["--import", here("peak.mjs"), ...args], { cwd: folder, stdio })
  const [[code], errors, peak] = await Promise.all([once(child, "exit"), text(child.stderr), text(child.stdio[3])])
  if (code !== exitCode) throw new Error(`${args.join(" ")} ended with ${code}: ${errors}`)
  return { millis: performance.now() - start, megabytes: Number(peak) / 1024 }
}

/** The whole command as a user runs it: start-up, reading the CSV, the journal and --out. */
export const run = (job, input, flags, exitCode) =>
  node([here("../../../dist/cli/main.js"), "run", job, input, "--out", "ours.jsonl", "--quiet", ...flags], exitCode)

export const checkSameOutput = () => {
  const [ours, peers] = ["ours.jsonl", "peer.jsonl"].map((file) => readFileSync(join(folder, file)))
  if (!ours.equals(peers)) throw new Error("The peer wrote other lines than Taskwright.")
}
