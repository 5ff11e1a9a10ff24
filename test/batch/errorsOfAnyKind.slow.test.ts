import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { join } from "node:path"
import { Job, Journal, RedisQueue, ThreadPool } from "taskwright/batch"
import { entriesOf, numbers, runCollecting } from "../support/batch.js"
import { scratch } from "../support/process.js"
import throws, { thrownFor } from "./fixtures/throws.mjs"
import { startRedis } from "./queue/support.js"

const module = new URL("./fixtures/throws.mjs", import.meta.url)
const job = Job.make({ name: "throws", run: throws })
const seeds = numbers(150)

const executors = {
  local: (run) => run,
  threads: (run) => Effect.provide(run, ThreadPool.layer({ module, size: 1 })),
  queue: (run, context, served = job) =>
    Effect.gen(function* () {
      const { url } = yield* Effect.promise(() => startRedis(context))
      yield* Effect.forkScoped(RedisQueue.work(served, { url }))
      return yield* Effect.provide(run, RedisQueue.layer({ url }))
    }).pipe(Effect.scoped)
}

for (const [name, runWith] of Object.entries(executors)) {
  it.live(`${name}: whatever a job throws fails its own item, with its message, and can be read back`, (context) =>
    Effect.gen(function* () {
      const journal = join(scratch(), "throws.db")
      const { results, causes } = yield* runWith(runCollecting(job, seeds, { journal }), context)
      expect(results.map(({ status }) => status)).toEqual(seeds.map(() => "failed"))
      for (const { item, error } of results) {
        const json = JSON.stringify(error)
        expect(error.message.startsWith(thrownFor(item).says ?? ""), `seed ${item}`).toBe(true)
        expect(json.length, `seed ${item}`).toBeLessThan(1 << 20)
        expect(/(?<!\\)(?:\\\\)*\\ud[89a-f]/.test(json), `seed ${item} has half a character`).toBe(false)
      }
      const stored = yield* entriesOf(journal)
      expect(stored.map(({ error }) => error.message)).toEqual(results.map(({ error }) => error.message))
      for (const list of [causes, (yield* Journal.status(journal)).causes])
        expect(list.reduce((sum, { count }) => sum + count, 0)).toBe(seeds.length)
    })
  )
}

for (const name of ["local", "queue"]) {
  it.live(`${name}: so does whatever a job's Effect throws`, (context) =>
    Effect.gen(function* () {
      const run = (seed) =>
        Effect.sync(() => {
          throw thrownFor(seed).value
        })
      const ofEffects = Job.make({ name: "throws", run })
      const { failed } = yield* executors[name](runCollecting(ofEffects, seeds), context, ofEffects)
      expect(failed).toBe(seeds.length)
    })
  )
}
