import { ConfigProvider, Context, Effect, Fiber, Layer, Redacted } from "effect"
import { Cancellation, Parallel } from "taskwright"
import { Batch, Job, RedisQueue } from "taskwright/batch"
import { describe, expect, test } from "vitest"
import { defectOf } from "../../support/effects.js"
import { startNode } from "../../support/process.js"
import { closedPort, collect, eventually, launchRun, launchWorker, noJobs, startRedis, withWorker } from "./support.js"

const waitFor = (check) => Effect.promise(() => eventually(check))

describe("RedisQueue", { timeout: 120_000 }, () => {
  test("two runs of one job, with the same keys, each get their own results under their own limits", async (context) => {
    const { url } = await startRedis(context)
    const job = Job.make({
      name: "a name: with *odd* parts",
      key: ({ id }) => String(id),
      run: ({ id, owner }, { attempt }) => (attempt === 1 && id === 0 ? Effect.fail("once") : `${owner}${id}`)
    })
    const ids = [...Parallel.range(0, 300)]
    const runOf = (owner, retries) =>
      collect(
        job,
        ids.map((id) => ({ id, owner })),
        { retries }
      )
    const both = Effect.all([runOf("a", 1), runOf("b", 0)], { concurrency: 2 })
    const [a, b] = await Effect.runPromise(withWorker(url, job, both))
    expect(a.map(({ value }) => value)).toEqual(ids.map((id) => `a${id}`))
    expect(b.map(({ value }) => value)).toEqual([undefined, ...ids.slice(1).map((id) => `b${id}`)])
  })

  test("results of any size and script come back whole when they end together", async (context) => {
    const { url } = await startRedis(context)
    const texts = ["", "", "0", 'é"\\\n\0', "😀", "\ud800", "x".repeat(4000), "ü".repeat(50_000), "0"]
    const items = Array.from({ length: 300 }, (_, index) => texts[index % texts.length])
    const job = Job.make({ name: "echo", run: (text) => text })
    const results = await Effect.runPromise(withWorker(url, job, collect(job, items), { concurrency: 64 }))
    expect(results.map(({ value }) => value)).toEqual(items)
  })

  test("when Redis refuses one run's results, that run says why and another is unharmed", async (context) => {
    const redis = await startRedis(context)
    const allMayEnd = Effect.unsafeMakeLatch()
    const job = Job.make({ name: "together", run: (n) => Effect.as(allMayEnd.await, n) })
    await launchWorker(redis.url, job)
    const harmed = launchRun(redis.url, job, [0, 1])
    await eventually(async () => expect((await redis.counts("together@")).active).toBe(2))
    const [stream] = await redis.client.pubsub("CHANNELS", "*:reports:*")
    const other = launchRun(redis.url, job, [2, 3])
    await eventually(async () => expect((await redis.counts("together@")).active).toBe(4))
    await redis.client.set(stream, "text")
    allMayEnd.unsafeOpen()
    await expect(harmed.done()).rejects.toThrow(/WRONGTYPE.*Another program/)
    expect((await other.done()).map(({ value }) => value)).toEqual([2, 3])
  })

  test("two runs of the very same items run them twice", async (context) => {
    const { url } = await startRedis(context)
    let calls = 0
    const job = Job.make({ name: "count", run: () => ++calls })
    const both = Effect.all([collect(job, [1, 1, 2]), collect(job, [1, 1, 2])], { concurrency: 2 })
    const results = await Effect.runPromise(withWorker(Redacted.make(url), job, both))
    expect(
      results
        .flat()
        .map(({ value }) => value)
        .sort()
    ).toEqual([1, 2, 3, 4, 5, 6])
  })

  test("an item that JSON would change fails, and is never sent", async (context) => {
    const { url } = await startRedis(context)
    const job = Job.make({ name: "kinds", run: (item) => [typeof item] })
    const strangers = [{ at: new Date(0) }, new Map(), [NaN], { run: () => {} }, 1n, [undefined], Buffer.from("a")]
    const plain = [undefined, null, "", { a: [{ b: undefined }] }]
    const results = await Effect.runPromise(withWorker(url, job, collect(job, [...strangers, ...plain])))
    expect(results.map(({ error, value }) => error?._tag ?? value[0])).toEqual([
      ...strangers.map(() => "InvalidItem"),
      ...["undefined", "object", "string", "object"]
    ])
    expect(results[0].error.message).toContain("holds a value of class Date")
  })

  test("the job's layer is built once, in the worker alone", async (context) => {
    const { url } = await startRedis(context)
    const Builds = Context.GenericTag("Builds")
    let builds = 0
    const job = Job.make({ name: "layered", layer: Layer.sync(Builds, () => ++builds), run: () => Builds })
    const results = await Effect.runPromise(withWorker(url, job, collect(job, [1, 2, 3])))
    expect([builds, ...results.map(({ value }) => value)]).toEqual([1, 1, 1, 1])
  })

  test("cancelling returns once the running items have cleaned up, and counts only those", async (context) => {
    const redis = await startRedis(context)
    const log = []
    const cleanUp = Effect.delay(
      Effect.sync(() => log.push("cleaned")),
      50
    )
    const run = () => Effect.sync(() => log.push("began")).pipe(Effect.zipRight(Effect.never), Effect.ensuring(cleanUp))
    const job = Job.make({ name: "endless", run })
    const body = Effect.gen(function* () {
      const token = yield* Cancellation.make()
      const fiber = yield* Effect.fork(Batch.run(job, Parallel.range(0, 100), { journal: false, token }))
      yield* waitFor(() => expect(log).toHaveLength(2))
      yield* Cancellation.cancel(token)
      expect(yield* Fiber.join(fiber)).toMatchObject({ stopped: "cancelled", interrupted: 2 })
      expect(log).toEqual(["began", "began", "cleaned", "cleaned"])
    })
    await Effect.runPromise(withWorker(redis.url, job, Effect.scoped(body), { concurrency: 2 }))
    expect(await redis.counts("endless@")).toEqual(noJobs)
  })

  test("a run gives up on a Redis that stays away, with nothing recorded for its items", async (context) => {
    const redis = await startRedis(context)
    const results = []
    const job = Job.make({ name: "orphan", run: () => 1 })
    const batch = Batch.run(job, [1, 2], { journal: false, onResult: (result) => void results.push(result) })
    const layer = RedisQueue.layer({ url: redis.url, reconnectTimeout: 300 })
    const failing = Effect.runPromise(Effect.flip(Effect.provide(batch, layer)))
    await eventually(async () => expect((await redis.counts("orphan@")).waiting).toBe(2))
    await redis.stop()
    expect((await failing).message).toMatch(/^gave up on Redis at .* after 300ms: connect ECONNREFUSED/)
    expect(results).toEqual([])
  })

  test("a run waits out a Redis that is full", async (context) => {
    const redis = await startRedis(context)
    const job = Job.make({ name: "full", run: (number) => number })
    await redis.client.config("SET", "maxmemory", "1")
    const startedAt = Date.now()
    const running = Effect.runPromise(withWorker(redis.url, job, collect(job, [1, 2, 3])))
    await eventually(async () => expect(await redis.client.info("errorstats")).toContain("OOM"))
    await new Promise((resolve) => setTimeout(resolve, 500))
    // Both sides pause between tries: without that it is thousands a second.
    const refusals = Number((await redis.client.info("errorstats")).match(/OOM:count=(\d+)/)[1])
    expect(refusals).toBeLessThan(10 + (Date.now() - startedAt) / 25)
    await redis.client.config("SET", "maxmemory", "0")
    expect((await running).map(({ value }) => value)).toEqual([1, 2, 3])
  })

  test("a drained worker gives its counts; the URL comes from Config", async (context) => {
    const { url } = await startRedis(context)
    const job = Job.make({ name: "odd", run: (number) => (number % 2 === 1 ? number : Effect.fail("even")) })
    const program = Effect.gen(function* () {
      const drain = yield* Cancellation.make()
      const worker = yield* Effect.fork(RedisQueue.work(job, { drain }))
      yield* Effect.provide(collect(job, [1, 2, 3]), RedisQueue.layer())
      yield* Cancellation.cancel(drain)
      return yield* Fiber.join(worker)
    }).pipe(Effect.scoped, Effect.withConfigProvider(ConfigProvider.fromJson({ TASKWRIGHT_QUEUE: url })))
    expect(await Effect.runPromise(program)).toEqual({ succeeded: 2, failed: 1 })
  })

  test.for(["up", "down"])("nothing keeps Node alive afterwards, with Redis %s", async (state, context) => {
    const redis = await startRedis(context)
    const program = `
      import { Effect } from "effect"
      import { Batch, Job, RedisQueue } from "taskwright/batch"
      const url = ${JSON.stringify(redis.url)}
      const job = Job.make({ name: "tidy", run: (item) => item })
      const closed = Effect.async((resume) => void process.stdin.on("close", () => resume(Effect.void)).resume())
      const feed = Batch.run(job, [1], { journal: false }).pipe(Effect.tap(() => console.log("fed")), Effect.zipRight(closed))
      const worker = RedisQueue.work(job, { url, lockDuration: "1 day" })
      await Effect.runPromise(Effect.provide(Effect.raceFirst(feed, worker), RedisQueue.layer({ url })))`
    const { child, printed, done } = startNode(["--input-type=module", "-e", program])
    await printed(/fed/)
    if (state === "down") await Promise.all([redis.stop(), printed(/Lost Redis/)])
    child.stdin.end()
    expect(await done).toMatchObject({ code: 0, stderr: "" })
  })

  test("a bad option is a defect that names it", async () => {
    const url = `redis://127.0.0.1:${await closedPort()}`
    const job = Job.make({ name: "any", run: () => {} })
    for (const [effect, name] of [
      [RedisQueue.work(job, { url, concurrency: 0 }), "concurrency"],
      [RedisQueue.work(job, { url, lockDuration: 10 }), "lockDuration"],
      [RedisQueue.work(() => {}, { url }), "job"],
      [Effect.provide(Effect.void, RedisQueue.layer({ url, reconnectTimeout: -1 })), "reconnectTimeout"]
    ]) {
      expect((await Effect.runPromise(defectOf(effect))).message).toContain(`\`${name}\``)
    }
  })
})
