import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { resolve } from "node:path"
import { type Batch, type Job, Journal, RedisQueue, ThreadPool } from "../../batch/index.js"
import { loadJob } from "../../batch/kernel.js"
import { execute } from "../execute.js"
import { print } from "../export/print.js"
import type { JobFlags } from "./flags.js"
import { runBatch } from "./session.js"

const executorOf = ({ queue, threads }: JobFlags): Layer.Layer<never, { readonly message: string }> => {
  if (queue === undefined || queue === "")
    return threads === undefined ? Layer.empty : ThreadPool.layer({ size: threads })
  if (threads === undefined) return RedisQueue.layer({ url: queue })
  return Layer.fail({
    message: "with --queue or TASKWRIGHT_QUEUE the items run on the workers: give --threads to those."
  })
}

export const run = (file: string, input: string, flags: JobFlags): Promise<never> =>
  execute(
    (stopping) =>
      Effect.gen(function* () {
        const folder = process.cwd()
        const job = (yield* loadJob(file)) as Job.Job as Job.Job<never, unknown, never, never>
        const printResults = ({ journal }: Batch.Summary) => print(Journal.text(resolve(folder, journal!)))
        return yield* runBatch(job, input, flags, {
          stopping,
          afterRun: flags.out === undefined ? printResults : undefined
        })
      }).pipe(Effect.provide(executorOf(flags))),
    { drains: true }
  )
