import { Effect } from "effect"
import { Parallel } from "taskwright"
import { Batch, Job } from "taskwright/batch"
import { describe, expect, test } from "vitest"
import { collect, startRedis, withWorker } from "./support.js"

describe("much data through a queue", { timeout: 120_000 }, () => {
  test("Redis holds a window, and its memory stays flat over a long input", async (context) => {
    const redis = await startRedis(context)
    const samples = []
    const sample = async () => ({
      keys: await redis.client.dbsize(),
      bytes: Number((await redis.client.info("memory")).match(/used_memory:(\d+)/)[1])
    })
    const job = Job.make({
      name: "long",
      run: async (number) => {
        if (number % 500 === 499) samples.push(await sample())
        return "x".repeat(2000)
      }
    })
    const batch = Batch.run(job, Parallel.range(0, 8000), { journal: false, concurrency: 100 })
    expect(await Effect.runPromise(withWorker(redis.url, job, batch))).toMatchObject({ succeeded: 8000 })

    expect(samples).toHaveLength(16)
    expect(Math.max(...samples.map(({ keys }) => keys))).toBeLessThan(600)
    // The results come to 16 MB.
    expect(Math.max(...samples.map(({ bytes }) => bytes)) - samples[0].bytes).toBeLessThan(2e6)
    expect(await redis.entryKeys()).toEqual([])
  })

  test("large items and results cross whole", async (context) => {
    const { url } = await startRedis(context)
    const job = Job.make({ name: "large", run: (text) => text + text })
    const items = [..."abcde"].map((letter) => `${letter}é`.repeat(1_200_000))
    const results = await Effect.runPromise(withWorker(url, job, collect(job, items)))
    expect(results.map(({ value }, index) => value === items[index].repeat(2))).toEqual(Array(5).fill(true))
  })
})
