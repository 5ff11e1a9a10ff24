import { Effect } from "effect"
import Database from "libsql"
import { spawnSync } from "node:child_process"
import { hash } from "node:crypto"
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { Batch, Job } from "taskwright/batch"
import { compare, reportRatio } from "../compare.mjs"

const folder = mkdtempSync(join(tmpdir(), "taskwright-bench-"))
process.on("exit", () => rmSync(folder, { recursive: true, force: true }))

// In no order, as real keys are: ascending ones would flatter any index.
const rowAt = (index) => ({ id: hash("md5", String(index)).slice(0, 12), name: `row ${index}` })

const rows = Array.from({ length: 100_000 }, (_, index) => rowAt(index))
const noOp = Job.make({ name: "no-op", run: async () => null })
let databases = 0

const bareInserts = () => {
  const database = new Database(join(folder, `bare-${databases++}.db`))
  database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
  database.exec("CREATE TABLE results (id INTEGER PRIMARY KEY, item TEXT, status TEXT, value TEXT)")
  const insert = database.prepare("INSERT INTO results VALUES (?, ?, ?, ?)")
  for (let first = 0; first < rows.length; first += 64) {
    database.exec("BEGIN")
    for (let id = first; id < Math.min(first + 64, rows.length); id++) {
      insert.run([id, JSON.stringify(rows[id]), "succeeded", "null"])
    }
    database.exec("COMMIT")
  }
  database.close()
}

await compare("A no-op job with its journal, 100,000 items", {
  items: rows.length,
  ours: () => Effect.runPromise(Batch.run(noOp, rows, { journal: join(folder, "no-op.db"), fresh: true })),
  peers: { "bare SQLite inserts in groups of 64": bareInserts },
  target: 0.2,
  rounds: 3
})

const writeCsv = (count) => {
  const file = join(folder, `${count}.csv`)
  writeFileSync(file, "id,name\n")
  for (let first = 0; first < count; first += 10_000) {
    const lines = Array.from({ length: 10_000 }, (_, at) => `${Object.values(rowAt(first + at))}\n`)
    appendFileSync(file, lines.join(""))
  }
  return file
}

const binary = fileURLToPath(new URL("../../../dist/cli/main.js", import.meta.url))
const peak = new URL("../batch/peak.mjs", import.meta.url).href

/** The whole command as a user runs it: start-up, reading the CSV, the journal and --out. */
const command = (job, input, exitCode, ...flags) => {
  const args = ["--import", peak, binary, "run", job, input, "--out", "out.jsonl", "--quiet", ...flags]
  const start = performance.now()
  const { status, output } = spawnSync(process.execPath, args, {
    cwd: folder,
    stdio: ["ignore", "pipe", "pipe", "pipe"]
  })
  if (status !== exitCode) throw new Error(`taskwright run ended with ${status}: ${output[2]}`)
  return { seconds: (performance.now() - start) / 1000, megabytes: Number(output[3]) / 1024 }
}

const show = (label, { seconds, megabytes }) =>
  console.log(`  ${label}: ${seconds.toFixed(1)} s, peak ${Math.round(megabytes)} MB`)

const [small, large] = [writeCsv(100_000), writeCsv(1_000_000)]
const jobs = [
  ["succeeds", "export default async () => null", 0],
  ["fails", "export default async (row) => { throw new Error(`no record of ${row.id}`) }", 1]
]
for (const [name, source, exitCode] of jobs) {
  console.log(`taskwright run over a CSV file, where every item ${name}`)
  writeFileSync(join(folder, `${name}.mjs`), source)
  const [few, many] = [small, large].map((input) => command(`${name}.mjs`, input, exitCode, "--fresh"))
  show("100,000 rows", few)
  show("1,000,000 rows", many)
  reportRatio("peak memory, 1,000,000 rows over 100,000", [many.megabytes / few.megabytes], { atMost: 1.3 })
  reportRatio("time, 1,000,000 rows over 100,000", [many.seconds / few.seconds], { atMost: 12 })
  if (exitCode !== 0) continue
  const resumed = command(`${name}.mjs`, large, 0)
  show("1,000,000 rows again, all skipped", resumed)
  reportRatio("speed of resuming against running", [many.seconds / resumed.seconds], { atLeast: 1 })
}
