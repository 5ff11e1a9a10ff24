import { Effect } from "effect"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Job, ThreadPool } from "taskwright/batch"
import { parseLines, runCollecting } from "../support/batch.js"
import { cli, scratch } from "../support/process.js"

export const runJob = async (source, items, flags, files = {}) => {
  const cwd = scratch({ "job.ts": source, "items.txt": items.join("\n"), ...files })
  const done = await cli(["run", "job.ts", "items.txt", ...flags], { cwd })
  return { ...done, cwd, results: parseLines(done.stdout) }
}

const standIn = Job.make({ name: "job", run: () => "not on a thread" })

/** Runs the job that `source` exports through the library, and gives the summary with the results in input order. */
export const runOnThreads = (source, items, { pool, folder = scratch(), job = standIn, ...options } = {}) => {
  const module = join(folder, "job.mjs")
  writeFileSync(module, source)
  return runCollecting(job, items, { journal: join(folder, "job.db"), ...options }).pipe(
    Effect.provide(ThreadPool.layer({ module, size: 1, ...pool }))
  )
}

export const runLibrary = (...args) => Effect.map(runOnThreads(...args), ({ results }) => results)

/** The start of a job that calls `note`. */
export const noting = `import { appendFileSync } from "node:fs"
  const note = (text) => appendFileSync(new URL("notes", import.meta.url), text + "\\n")`

export const notesIn = (folder) => readFileSync(join(folder, "notes"), "utf8").trimEnd().split("\n")
