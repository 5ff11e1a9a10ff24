import { Effect } from "effect"
import { join } from "node:path"
import { Batch, Job } from "taskwright/batch"
import { describe, expect, test } from "vitest"
import { numbers } from "../../support/batch.js"
import { scratch } from "../../support/process.js"
import { collect, eventually, launchRun, launchWorker, startRedis, withWorker } from "./support.js"

const valuesOf = (results) => results.map(({ value }) => value)

describe("params on a worker", () => {
  const watched = (log) =>
    Job.make({
      name: "tuned",
      setup: ({ params: { model }, onClose }) => {
        log.push(`open ${model}`)
        onClose(() => void log.push(`close ${model}`))
        if (model === "broken") throw new Error("no such model")
        return model
      },
      run: (n, { params, resources }) => `${params.model}${resources}${n}`
    })

  test("the job is set up once for each, the idle ones are bounded, and all are closed", async (context) => {
    const { url } = await startRedis(context)
    const log = []
    const job = watched(log)
    const worker = await launchWorker(url, job)
    expect(log).toEqual([])
    for (const model of "abacde") {
      const results = await launchRun(url, job, [1, 2], { params: { model } }).done()
      expect(valuesOf(results)).toEqual([`${model}${model}1`, `${model}${model}2`])
    }
    expect(log).toEqual(["open a", "open b", "open c", "open d", "close b", "open e"])
    await worker.stop()
    expect(log.slice(6).sort()).toEqual(["close a", "close c", "close d", "close e"])
  })

  test("a setup that fails stops its run, and the worker serves the next", async (context) => {
    const { url } = await startRedis(context)
    const log = []
    const job = watched(log)
    await launchWorker(url, job)
    const failing = launchRun(url, job, [1], { params: { model: "broken" } })
    await expect(failing.done()).rejects.toThrow(/a worker on .* cannot run the job: the setup .* no such model/)
    expect(log).toEqual(["open broken", "close broken"])
    expect(valuesOf(await launchRun(url, job, [1], { params: { model: "a" } }).done())).toEqual(["aa1"])
  })
})

describe("steps and groups on workers", () => {
  test("an item that a worker hands back goes on from its steps, which reach the journal", async (context) => {
    const redis = await startRedis(context)
    const journal = join(scratch(), "journal.db")
    const calls = []
    let second = () => new Promise(() => {})
    const job = Job.make({
      name: "stepped",
      run: async (_, { step }) => [
        await step("first", () => calls.push("first")),
        await step(
          "second",
          ({ signal }) => (
            calls.push("second"),
            Promise.race([second(), new Promise((_, reject) => signal.addEventListener("abort", reject))])
          )
        )
      ]
    })
    const leaving = await launchWorker(redis.url, job)
    const run = launchRun(redis.url, job, [1], { journal })
    await eventually(() => expect(calls).toHaveLength(2))
    await leaving.stop()
    second = () => Promise.reject(new Error("no"))
    await launchWorker(redis.url, job)
    expect(await run.done()).toMatchObject([{ status: "failed", error: { step: "second" } }])
    expect(await redis.entryKeys()).toEqual([])

    second = () => "done"
    expect(valuesOf(await Effect.runPromise(collect(job, [1], { journal })))).toEqual([[1, "done"]])
    expect(calls).toEqual(["first", "second", "second", "second"])
  })

  test("only a group's failed members are sent again, counts come back, and one that is no JSON fails alone", async (context) => {
    const redis = await startRedis(context)
    const seen = []
    const job = Job.grouped({
      name: "grouped",
      size: 4,
      run: (items, { count }) => {
        count("items", items.length)
        return items.map(
          (n) => (seen.push(n), n === 5 && seen.indexOf(5) === seen.length - 1 ? new Error("once") : n * 2)
        )
      }
    })
    const results = []
    const batch = Batch.run(job, [...numbers(9), new Map()], {
      journal: false,
      ordered: true,
      retries: 1,
      onResult: (result) => void results.push(result)
    })
    const summary = await Effect.runPromise(withWorker(redis.url, job, batch))
    expect(results.map(({ value, error }) => value ?? error._tag)).toEqual([
      ...numbers(9).map((n) => n * 2),
      "InvalidItem"
    ])
    expect(seen.sort()).toEqual([...numbers(9), 5].sort())
    expect(summary.counts).toEqual({ items: 10 })
    expect(await redis.entryKeys()).toEqual([])
  })

  test("with an adaptive limit, an item is sent again for each attempt", async (context) => {
    const redis = await startRedis(context)
    const job = Job.make({
      name: "adaptive",
      run: (n, { attempt }) => (n === 3 && attempt === 1 ? Effect.fail("once") : attempt)
    })
    const results = await Effect.runPromise(withWorker(redis.url, job, collect(job, numbers(5), { adaptive: true })))
    expect(valuesOf(results)).toEqual([1, 1, 1, 2, 1])
    expect(await redis.entryKeys()).toEqual([])
  })
})
