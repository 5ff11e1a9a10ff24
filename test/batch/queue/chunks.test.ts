import { Effect, Stream } from "effect"
import { setTimeout } from "node:timers/promises"
import { Job } from "taskwright/batch"
import { describe, expect, test } from "vitest"
import { numbers } from "../../support/batch.js"
import { collect, eventually, launchRun, launchWorker, noJobs, startRedis, withWorker } from "./support.js"

const sizesOf = (chunks) => chunks.map(({ calls }) => calls.length)

describe("chunks", () => {
  test("quick items travel by the hundred", async (context) => {
    const redis = await startRedis(context)
    const chunks = await redis.watchChunks()
    const job = Job.make({ name: "quick", run: (n) => n })
    // They are quick on any machine.
    const { now } = performance
    performance.now = () => now.call(performance) / 1000
    context.onTestFinished(() => void delete performance.now)
    const results = []
    const source = Stream.make(0).pipe(
      Stream.concat(Stream.execute(Effect.promise(() => eventually(() => expect(results).toHaveLength(1))))),
      Stream.concat(Stream.fromIterable(numbers(1000).slice(1)))
    )
    await launchWorker(redis.url, job)
    await launchRun(redis.url, job, source, { onResult: (result) => void results.push(result) }).done()
    expect(results.map(({ value }) => value)).toEqual(numbers(1000))
    expect(Math.max(...sizesOf(chunks))).toBe(100)
  })

  test("slow items travel alone", async (context) => {
    const redis = await startRedis(context)
    const chunks = await redis.watchChunks()
    const job = Job.make({ name: "slow", run: () => setTimeout(110) })
    await Effect.runPromise(
      withWorker(redis.url, job, collect(job, numbers(200), { concurrency: 64 }), { concurrency: 64 })
    )
    expect(new Set(sizesOf(chunks))).toEqual(new Set([1]))
  })

  test("a chunk of large items is bounded in bytes", async (context) => {
    const redis = await startRedis(context)
    const chunks = await redis.watchChunks()
    const job = Job.make({ name: "large", run: (text) => text.length })
    const items = numbers(150).map((n) => `${n}`.padEnd(60_000))
    await Effect.runPromise(withWorker(redis.url, job, collect(job, items), { concurrency: 1 }))
    expect(Math.max(...sizesOf(chunks))).toBeLessThanOrEqual(4)
  })

  test("slow items among quick ones hold back no result, and spread over all workers", async (context) => {
    const redis = await startRedis(context)
    const mayEnd = Effect.unsafeMakeLatch()
    const [started, ended] = [[], []]
    const isSlow = (n) => n >= 1300 && n < 1307
    const job = Job.make({ name: "mixed", run: (n) => (started.push(n), isSlow(n) ? mayEnd.await : n) })
    await Promise.all([1, 2, 3, 4].map(() => launchWorker(redis.url, job, { concurrency: 2 })))
    const run = launchRun(redis.url, job, numbers(1400), {
      ordered: false,
      onResult: (result) => void ended.push(result)
    })
    // Seven of the eight slots are taken by neighbours, and the last does all the rest.
    await eventually(() => expect([ended.length, started.filter(isSlow).length]).toEqual([1393, 7]))
    mayEnd.unsafeOpen()
    await run.done()
    expect(started.sort((a, b) => a - b)).toEqual(numbers(1400))
  })

  test("retries, timeouts and a worker's concurrency are for each item", async (context) => {
    const redis = await startRedis(context)
    let [running, most] = [0, 0]
    const outcome = (n, attempt) =>
      n === 500 ? Effect.never : n === 501 && attempt === 1 ? Effect.fail("once") : Effect.yieldNow()
    const run = (n, { attempt }) =>
      Effect.acquireUseRelease(
        Effect.sync(() => (most = Math.max(most, ++running))),
        () => outcome(n, attempt),
        () => Effect.sync(() => running--)
      )
    const job = Job.make({ name: "each", run })
    const batch = collect(job, numbers(600), { retries: 1, timeout: 1000, concurrency: 200 })
    const results = await Effect.runPromise(withWorker(redis.url, job, batch, { concurrency: 3 }))
    expect(results.filter(({ attempts }) => attempts !== 1)).toMatchObject([
      { index: 500, attempts: 2, error: { _tag: "TimeoutException" } },
      { index: 501, attempts: 2, status: "succeeded" }
    ])
    expect(most).toBeLessThanOrEqual(3)
  })

  test("the event loop turns between items that compute, so that locks are renewed", async (context) => {
    const redis = await startRedis(context)
    let turns = 0
    const timer = setInterval(() => turns++, 1)
    context.onTestFinished(() => clearInterval(timer))
    const job = Job.make({
      name: "blocking",
      run: () => (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40), turns)
    })
    const run = launchRun(redis.url, job, numbers(8))
    await eventually(async () => expect((await redis.counts("blocking@")).waiting).toBe(8))
    await launchWorker(redis.url, job)
    expect(new Set((await run.done()).map(({ value }) => value)).size).toBe(8)
  })

  test("a worker runs nothing that is no chunk or fails its schema, and goes on", async (context) => {
    const redis = await startRedis(context)
    const started = []
    const input = {
      "~standard": {
        version: 1,
        vendor: "test",
        validate: (value) => (value === 7 ? { issues: [{ message: "no" }] } : { value })
      }
    }
    await launchWorker(redis.url, Job.make({ name: "picky", input, run: (n) => (started.push(n), n) }))
    await redis.client.publish("taskwright:v2:db0:picky@:orders", "not an order")
    const chunkOf = (input, retries) => ({
      params: {},
      calls: [{ ids: ["a"], item: { index: 0, key: "k", input }, retries }]
    })
    const datas = [null, chunkOf(1, -1), chunkOf(7, 0), chunkOf(2, 0)]
    await redis
      .queue("picky@")
      .addBulk(datas.map((data, at) => ({ name: "chunk", data, opts: { jobId: `run.${at}` } })))
    await eventually(async () => expect(await redis.counts("picky@")).toEqual({ ...noJobs, completed: 2 }))

    const outcomes = (await redis.reports()).map(({ result }) => result.error?._tag ?? result.json)
    expect(outcomes.sort()).toEqual(["2", "InvalidItem"])
    expect(started).toEqual([2])
  })
})
