import { Effect, Stream } from "effect"
import { readFileSync } from "node:fs"
import { Batch, Job, Journal } from "taskwright/batch"

export const numbers = (count) => Array.from({ length: count }, (_, index) => index)

export const jobOf = (run, fields = {}) => Job.make({ name: "test", run, ...fields })

/** Runs a batch, by default with no journal, and gives its summary with every result that `onResult` got. */
export const runCollecting = (job, source, options = {}) =>
  Effect.suspend(() => {
    const results = []
    return Effect.map(
      Batch.run(job, source, { journal: false, onResult: (result) => results.push(result), ...options }),
      (summary) => ({ ...summary, results: results.toSorted((a, b) => a.index - b.index) })
    )
  })

export const entriesOf = (journal, options) =>
  Effect.map(Stream.runCollect(Journal.results(journal, options)), (entries) => [...entries])

export const parseLines = (text) =>
  text
    .split("\n")
    .filter((line) => line !== "")
    .map((line) => JSON.parse(line))

export const readLines = (file) => parseLines(readFileSync(file, "utf8"))
