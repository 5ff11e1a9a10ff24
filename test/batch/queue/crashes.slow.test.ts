import { join } from "node:path"
import { setTimeout } from "node:timers/promises"
import { describe, expect, test } from "vitest"
import { scratch } from "../../support/process.js"
import { eventually, expectOneResultEach, itemsOf, kill, noJobs, shortLock, stage, startRedis } from "./support.js"

describe("crashes", { timeout: 180_000 }, () => {
  test("kill -9 of a worker: another runs its items, and only those run twice", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, touch, results } = stage(redis.url)
    const doomed = await worker(["-j", "4", ...shortLock])
    const items = [...itemsOf("echo", 10), ...itemsOf("wait", 30)]
    const running = run(items)
    await eventually(() => expect(ids("start")).toHaveLength(14))
    await kill(doomed)
    touch("open")
    await worker(["--lock-duration", "6s"])

    expect((await running.done).code).toBe(0)
    expectOneResultEach(results(), items)
    expect(ids("start").sort()).toEqual([...items, ...itemsOf("wait", 4)].map(({ id }) => id).sort())
    expect(await redis.entryKeys()).toEqual([])
  })

  test("kill -9 of workers among quick items repeats at most -j and 100 more for each", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, results } = stage(redis.url)
    const items = itemsOf("echo", 6000)
    const running = run(items)
    for (const startedAt of [1500, 3500]) {
      const doomed = await worker(["-j", "4", ...shortLock], { DIE_AFTER: String(startedAt - ids("start").length) })
      expect((await doomed.done).signal).toBe("SIGKILL")
    }
    await worker(["--lock-duration", "6s"])

    expect((await running.done).code).toBe(0)
    expectOneResultEach(results(), items)
    expect(ids("start").length).toBeLessThanOrEqual(6000 + 2 * (4 + 100))
    expect(await redis.entryKeys()).toEqual([])
  })

  test("an item that kills workers from inside a chunk fails alone", async (context) => {
    const redis = await startRedis(context)
    const chunks = await redis.watchChunks()
    const { run, worker, results } = stage(redis.url)
    const items = [...itemsOf("echo", 450, "before"), ...itemsOf("kill", 1), ...itemsOf("echo", 150, "after")]
    let last = await worker(["-j", "2", ...shortLock])
    const running = run(items, "-j", "200")
    for (let deaths = 1; deaths <= 3; deaths++) {
      expect((await last.done).signal).toBe("SIGKILL")
      last = await worker(["-j", "2", ...shortLock])
    }

    expect((await running.done).code).toBe(1)
    expect(results()).toHaveLength(601)
    expect(results().filter(({ status }) => status === "failed")).toMatchObject([
      { index: 450, error: { _tag: "WorkerFailed" } }
    ])
    const journeys = chunks.filter(({ calls }) => calls.some(({ item }) => item.key === "kill0"))
    expect(journeys.slice(-2)).toMatchObject([{ calls: { length: 1 } }, { calls: { length: 1 }, alone: true }])
  })

  test.for(["the same window", "a window that reaches none of them"])(
    "a Redis full of a dead run's results is resumed with %s",
    async (window, context) => {
      const redis = await startRedis(context, { args: ["--maxmemory", "8mb"] })
      const { run, worker, ids, results } = stage(redis.url)
      const items = itemsOf("large", 100)
      const first = run(items)
      await eventually(async () => expect((await redis.counts()).waiting).toBe(100))
      await kill(first)
      await (await worker(["-j", "2"])).printed(/OOM/)

      const isSame = window === "the same window"
      const again = isSame ? items : [...itemsOf("large", 5, "new"), ...items]
      expect((await run(again, ...(isSame ? [] : ["-j", "2"])).done).code).toBe(0)
      expect(results().map(({ value }) => value.length)).toEqual(again.map(() => 100_000))
      expect(ids("start")).toHaveLength(again.length)
    }
  )

  test("kill -9 of the run: 20,000 items finish without it, and resuming runs none again", async (context) => {
    const redis = await startRedis(context)
    const job = join(scratch({ "many.mjs": "export default async ({ id }) => id" }), "many.mjs")
    const { run, worker, results } = stage(redis.url, { job })
    const items = itemsOf("echo", 20_000)
    const queue = redis.queue("many@")
    const first = run(items, "-j", "20000")
    await eventually(async () => expect(await queue.getWaitingCount()).toBe(20_000))
    await kill(first)
    const only = await worker(["-j", "64"])
    await eventually(async () => expect(await queue.getJobCountByTypes("waiting", "active")).toBe(0))
    await kill(only)

    // With no worker left, the results can only come from Redis.
    expect(await run(items).done).toMatchObject({ code: 0, stderr: expect.stringContaining("20,000 succeeded") })
    expectOneResultEach(results(), items)
    expect(await redis.counts("many@")).toEqual(noJobs)
    expect(await redis.entryKeys()).toEqual([])
  })

  test("resuming reruns what failed or was edited meanwhile, and clears what left the input", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, touch, results } = stage(redis.url)
    await worker()
    const first = run([{ id: "123", act: "waitAndRefuse" }, ...itemsOf("wait", 3)])
    await eventually(() => expect(ids("start")).toHaveLength(4))
    await kill(first)
    touch("open")
    await eventually(async () => expect((await redis.counts()).completed).toBe(4))
    touch("mended")

    const items = [{ id: "123", act: "waitAndRefuse" }, ...itemsOf("wait", 1), { id: "wait1", act: "echo" }]
    expect((await run(items).done).code).toBe(0)
    expectOneResultEach(results(), items)
    expect(ids("start").slice(4).sort()).toEqual(["123", "wait1"])
    expect(await redis.entryKeys()).toEqual([])
  })

  test("resuming waits for the items that workers are still running", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, touch, results } = stage(redis.url)
    await worker()
    const first = run(itemsOf("wait", 3))
    await eventually(() => expect(ids("start")).toHaveLength(3))
    await kill(first)
    const items = itemsOf("wait", 4)
    const second = run(items)
    await eventually(() => expect(ids("start")).toContain("wait3"))
    touch("open")
    expect((await second.done).code).toBe(0)
    expectOneResultEach(results(), items)
    expect(ids("start")).toHaveLength(4)
  })

  test.for(["all its data", "an old snapshot", "no data"])("Redis restarts with %s", async (kept, context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, touch, results } = stage(redis.url)
    const items = [...itemsOf("echo", 20), ...itemsOf("wait", 200)]
    const running = run(items, "-j", "50")
    await eventually(async () => expect((await redis.counts()).waiting).toBe(50))
    if (kept === "an old snapshot") await redis.client.save()
    const workers = await Promise.all([
      worker(["-j", "4", "--lock-duration", "6s"]),
      worker(["-j", "4", "--lock-duration", "6s"])
    ])
    await eventually(async () => expect(await redis.counts()).toEqual({ ...noJobs, active: 8, waiting: 42 }))
    if (kept === "all its data") await redis.client.save()

    await redis.stop()
    await Promise.all([running.printed(/Cannot use Redis/), ...workers.map(({ printed }) => printed(/Lost Redis/))])
    touch("open")
    await redis.start()

    expect((await running.done).code).toBe(0)
    expectOneResultEach(results(), items)
    // Those that were running may run twice. So may finished ones that come back, if a worker is quicker than the run.
    expect(ids("start").length).toBeLessThanOrEqual(220 + 8 + (kept === "an old snapshot" ? 20 : 0))
    expect(await redis.entryKeys()).toEqual([])
    expect(workers.map(({ child }) => child.exitCode)).toEqual([null, null])
  })

  test("an idle worker goes on after an outage that outlasts its wait for a job", async (context) => {
    const redis = await startRedis(context)
    const { run, worker } = stage(redis.url)
    const only = await worker()
    await eventually(async () => expect(await redis.client.info("clients")).toContain("blocked_clients:1"))
    await redis.stop()
    await setTimeout(4000)
    await redis.start()
    await only.printed(/Redis is back/)
    await eventually(async () => expect(await redis.client.info("clients")).toContain("blocked_clients:1"))
    expect((await run(itemsOf("echo", 3)).done).code).toBe(0)
  })

  test("Redis loses its data with no connection broken", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, touch, results } = stage(redis.url)
    await worker(["-j", "2", "--lock-duration", "6s"])
    const items = itemsOf("wait", 10)
    const running = run(items)
    await eventually(() => expect(ids("start")).toHaveLength(2))
    await redis.client.flushall()
    await eventually(() => expect(ids("abort")).toEqual(["wait0", "wait1"]))
    touch("open")
    expect((await running.done).code).toBe(0)
    expectOneResultEach(results(), items)
  })

  test("Redis freezes: both sides say so, and go on when it thaws", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, touch, results } = stage(redis.url)
    const only = await worker(["-j", "2", "--lock-duration", "3s"])
    const items = itemsOf("wait", 10)
    const running = run(items)
    await eventually(() => expect(ids("start")).toHaveLength(2))
    redis.signal("SIGSTOP")
    await Promise.all([running.printed(/Cannot use Redis.*no answer/), only.printed(/Lost Redis/)])
    // Its locks have run out, so it does not go on beside whoever gets the items next.
    await eventually(() => expect(ids("abort")).toEqual(["wait0", "wait1"]))
    touch("open")
    redis.signal("SIGCONT")
    expect((await running.done).code).toBe(0)
    expectOneResultEach(results(), items)
  })

  test("an item that kills every worker fails after three, and those beside it succeed", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, touch, results } = stage(redis.url)
    const running = run([...itemsOf("wait", 2, "before"), ...itemsOf("kill", 1), ...itemsOf("wait", 2, "after")])
    await eventually(async () => expect((await redis.counts()).waiting).toBe(5))
    for (let deaths = 1; deaths <= 3; deaths++) {
      expect((await (await worker(shortLock)).done).signal).toBe("SIGKILL")
      if (deaths === 2) touch("open")
    }
    await worker(shortLock)

    expect((await running.done).code).toBe(1)
    expect(results().map(({ status }) => status)).toEqual([
      "succeeded",
      "succeeded",
      "failed",
      "succeeded",
      "succeeded"
    ])
    expect(results()[2]).toMatchObject({ attempts: 3, error: { _tag: "WorkerFailed" } })
    expect(ids("start").filter((id) => id === "kill0")).toHaveLength(3)
  })

  test("a worker with a blocked event loop loses its item, aborts it, and its result is not taken", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, events, touch, results } = stage(redis.url)
    const blocked = await worker(["-j", "1", ...shortLock])
    const running = run(itemsOf("blockOnce", 1))
    await eventually(() => expect(events("start")).toHaveLength(1))
    await worker(shortLock)
    expect((await running.done).code).toBe(0)
    expect(results()).toMatchObject([{ status: "succeeded", value: "second" }])

    touch("unblocked")
    await blocked.printed(/Lost the lock on the item .*blockOnce0/)
    await eventually(() => expect(events("abort")).toMatchObject([{ pid: blocked.child.pid }]))
    expect(await redis.entryKeys()).toEqual([])
  })

  test("an item that comes back to the worker that lost it keeps its new lock", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, touch, results } = stage(redis.url)
    await worker(["--lock-duration", "12s"])
    const items = itemsOf("wait", 1)
    const running = run(items)
    await eventually(() => expect(ids("start")).toHaveLength(1))
    const [job] = await redis.queue().getActive()
    const lock = redis.queue().toKey(`${job.id}:lock`)
    await job.moveToWait(await redis.client.get(lock))
    await eventually(() => expect(ids("start")).toHaveLength(2))
    expect(ids("abort")).toEqual(["wait0"])

    const expiry = async () => Date.now() + (await redis.client.pttl(lock))
    const firstExpiry = await expiry()
    await eventually(async () => expect(await expiry()).toBeGreaterThan(firstExpiry + 2500))
    touch("open")
    expect((await running.done).code).toBe(0)
    expectOneResultEach(results(), items)
    expect(ids("start")).toHaveLength(2)
  })
})
