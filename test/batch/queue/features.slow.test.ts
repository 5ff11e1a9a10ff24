import { mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { describe, expect, test } from "vitest"
import { eventually, expectOneResultEach, itemsOf, kill, noJobs, shortLock, stage, startRedis } from "./support.js"

const job = fileURLToPath(new URL("fixtures/staged.mjs", import.meta.url))
const stepsOf = (items, names) => items.flatMap(({ id }) => [...names].map((name) => `${id}.${name}`))

describe("steps and groups", { timeout: 180_000 }, () => {
  test.for(["a worker", "a worker and its run"])(
    "kill -9 of %s repeats only the steps in flight",
    async (who, context) => {
      const redis = await startRedis(context)
      const { run, worker, ids, touch, results } = stage(redis.url, { job })
      const items = itemsOf("wait", 3)
      let running = run(items)
      await eventually(async () => expect((await redis.counts()).waiting).toBe(3))
      // Before any step, so that they are in Redis alone.
      if (who !== "a worker") await kill(running)
      const doomed = await worker(shortLock)
      await eventually(() => expect(ids("start")).toHaveLength(9))
      await kill(doomed)
      touch("open")
      if (who !== "a worker") running = run(items)
      await worker(shortLock)

      expect((await running.done).code).toBe(0)
      expectOneResultEach(results(), items)
      expect(ids("start").sort()).toEqual(stepsOf(items, "abcc"))
      expect(await redis.entryKeys()).toEqual([])
    }
  )

  test("workers killed at any moment each repeat at most one step of the items that they ran", async (context) => {
    const redis = await startRedis(context)
    const { run, worker, ids, results } = stage(redis.url, { job })
    const items = itemsOf("echo", 300)
    const running = run(items)
    for (const startedAt of [100, 300]) {
      const doomed = await worker(["-j", "4", ...shortLock])
      await eventually(() => expect(ids("start").length).toBeGreaterThan(startedAt))
      await kill(doomed)
    }
    await worker(["--lock-duration", "6s"])

    expect((await running.done).code).toBe(0)
    expectOneResultEach(results(), items)
    expect(new Set(ids("start"))).toEqual(new Set(stepsOf(items, "abc")))
    expect(ids("start").length).toBeLessThanOrEqual(900 + 2 * 4)
  })

  test("a dead run's groups are found by member, although their size has changed", async (context) => {
    const redis = await startRedis(context)
    const env = { SIZE: "4" }
    const { run, worker, ids, touch, results } = stage(redis.url, { job, env })
    const items = [...itemsOf("echo", 5), ...itemsOf("refuse", 1), ...itemsOf("echo", 2, "last")]
    const first = run(items)
    await eventually(async () => expect((await redis.counts()).waiting).toBe(8))
    await kill(first)
    await worker()
    await eventually(async () => expect(await redis.counts()).toEqual({ ...noJobs, completed: 8 }))
    touch("mended")

    env.SIZE = "3"
    const again = [...itemsOf("echo", 1, "new"), ...items]
    expect(await run(again).done).toMatchObject({ code: 0, stderr: expect.stringMatching(/10 items|items:? 10/) })
    expectOneResultEach(results(), again)
    expect(ids("start").slice(8).sort()).toEqual(["new0", "refuse0"])
    expect(await redis.entryKeys()).toEqual([])
  })
})

describe("a worker's own copy of the job", { timeout: 120_000 }, () => {
  const write = (cwd, folder, value) => {
    mkdirSync(join(cwd, folder), { recursive: true })
    writeFileSync(join(cwd, folder, "index.mjs"), `export default () => ${value}`)
  }

  test("another file of the same name runs nothing, and the run says why", async (context) => {
    const redis = await startRedis(context)
    const { cwd, run, start, results } = stage(redis.url, { job: "resize/index.mjs" })
    write(cwd, "resize", 1)
    write(cwd, "publish", 2)
    start(["worker", "publish/index.mjs", "--queue", redis.url])
    const { code, stderr } = await run(itemsOf("echo", 2)).done
    expect(code).toBe(2)
    expect(stderr).toMatch(/its file is publish\/index, and the run's is resize\/index.*Job.make/)
    expect(results()).toEqual([])
  })

  test("an edited or built file is warned of once, and --env-file reaches the worker", async (context) => {
    const redis = await startRedis(context)
    const { cwd, run, start, results } = stage(redis.url, { job: "resize/index.mjs" })
    write(cwd, "dist/resize", "process.env.SIZE_NAME")
    writeFileSync(join(cwd, "worker.env"), "SIZE_NAME=small")
    await start(["worker", "dist/resize/index.mjs", "--queue", redis.url, "--env-file", "worker.env"]).printed(
      /Listening/
    )
    write(cwd, "resize", 2)
    const { code, stderr } = await run(itemsOf("echo", 2)).done
    expect({ code, warnings: stderr.match(/copy of the job's file differs/g).length }).toEqual({ code: 0, warnings: 1 })
    expect(results().map(({ value }) => value)).toEqual(["small", "small"])
  })
})
