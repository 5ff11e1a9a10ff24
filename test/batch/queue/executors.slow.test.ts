import { describe, expect, test } from "vitest"
import { eventually, itemsOf, noJobs, stage, startRedis } from "./support.js"

const executors = {
  "in the run's process": async () => ({ ...stage(), checkClean: async () => {} }),
  "on two workers": async (context) => {
    const redis = await startRedis(context)
    const here = stage(redis.url)
    await Promise.all([here.worker(), here.worker()])
    const checkClean = async () => {
      expect(await redis.counts()).toEqual(noJobs)
      expect(await redis.entryKeys()).toEqual([])
    }
    return { ...here, checkClean }
  }
}

describe.each(Object.entries(executors))("a batch %s", { timeout: 120_000 }, (_, open) => {
  test("gives every kind of result, in input order", async (context) => {
    const { run, results, ids, checkClean } = await open(context)
    const awkward = ["123", "a:b", "0:0", "wait", "with space", "ключ\n"]
    const items = [
      { id: "c", act: "context", day: "2001-02-03" },
      { id: "r", act: "refuse" },
      { id: "f", act: "flaky" },
      { id: "d", act: "die" },
      { id: "bad", act: "echo", day: "never" },
      { id: "o", act: "circular" },
      { id: "c", act: "echo" },
      { id: "s", act: "stray" },
      ...awkward.map((id) => ({ id, act: "echo" }))
    ]
    const { code, stderr } = await run(items, "--retries", "2").done

    expect(code).toBe(1)
    expect(stderr).toContain("8 succeeded, 6 failed")
    expect(stderr).toContain("6 retries")
    const refused = { _tag: "Refused", status: 403, id: "r" }
    expect(results()).toMatchObject(
      [
        { status: "succeeded", attempts: 1, value: { index: 0, key: "c", attempt: 1, year: 2001 } },
        { status: "failed", attempts: 3, error: { ...refused, earlier: [refused, refused] } },
        { status: "succeeded", attempts: 3, value: "f" },
        { status: "failed", attempts: 1, error: { defect: true, message: "a bug" } },
        { status: "failed", attempts: 0, error: { _tag: "InvalidItem", line: 5 } },
        { status: "failed", attempts: 1, error: { _tag: "InvalidResult" } },
        { status: "failed", attempts: 0, error: { _tag: "DuplicateKey" } },
        { status: "failed", attempts: 3, error: { name: "SyntaxError" } },
        ...awkward.map((value) => ({ status: "succeeded", attempts: 1, value }))
      ].map((result, index) => ({ ...result, index, item: items[index] }))
    )
    expect(ids("start").filter((id) => id === "c" || id === "bad")).toEqual(["c"])
    await checkClean()
  })

  test("resumes: skips what succeeded, wherever it now stands, and runs failures again", async (context) => {
    const { run, results, ids, touch, checkClean } = await open(context)
    const items = [...itemsOf("echo", 3), { id: "123", act: "refuse" }]
    expect((await run(items).done).code).toBe(1)
    touch("mended")
    const again = await run([{ id: "new", act: "echo" }, ...items.toReversed()]).done

    expect(again).toMatchObject({ code: 0, stderr: expect.stringContaining("2 succeeded, 3 skipped") })
    expect(results().map(({ value }) => value)).toEqual(["new", "123", "echo2", "echo1", "echo0"])
    expect(ids("start").sort()).toEqual(["123", "123", "echo0", "echo1", "echo2", "new"])

    expect((await run(items, "--fresh").done).stderr).toContain("4 succeeded")
    expect(ids("start")).toHaveLength(10)
    await checkClean()
  })

  test("times out each attempt, and aborts its signal", async (context) => {
    const { run, results, ids } = await open(context)
    expect((await run(itemsOf("wait", 1), "--timeout", "100ms", "--retries", "1").done).code).toBe(1)
    expect(results()).toMatchObject([{ status: "failed", attempts: 2, error: { _tag: "TimeoutException" } }])
    expect(ids("abort")).toEqual(["wait0", "wait0"])
  })

  test("holds -j, and shows in `status` while it runs", async (context) => {
    const { run, start, ids, touch } = await open(context)
    const running = run([...itemsOf("echo", 2), ...itemsOf("wait", 9)], "-j", "3")
    await eventually(() => expect(ids("start")).toHaveLength(5))
    await eventually(async () => {
      const { stdout } = await start(["status", "--json"]).done
      expect(JSON.parse(stdout)).toMatchObject({ succeeded: 2, failed: 0 })
    })
    expect(ids("start")).toHaveLength(5)
    touch("open")
    expect((await running.done).code).toBe(0)
  })

  test("holds --rate over all attempts, retries included", async (context) => {
    const { run, events } = await open(context)
    const running = run([...itemsOf("flaky", 2), ...itemsOf("echo", 40)], "--retries", "2", "--rate", "7/h")
    await eventually(() => expect(events("start")).toHaveLength(7))
    // Long enough for the retries' backoff, and for idle workers to have taken all the rest.
    await new Promise((resolve) => setTimeout(resolve, 1500))
    expect(events("start")).toHaveLength(7)
    running.child.kill("SIGKILL")
  })

  test("lets attempts through as the rate's window moves on", async (context) => {
    const { run, events } = await open(context)
    const before = Date.now()
    expect((await run(itemsOf("echo", 20), "--rate", "5/400ms").done).code).toBe(0)
    expect(events("start")).toHaveLength(20)
    expect(Math.max(...events("start").map(({ time }) => time)) - before).toBeGreaterThanOrEqual(3 * 400)
  })

  test("starts no more after a failure with --fail-fast", async (context) => {
    const { run, ids, checkClean } = await open(context)
    const items = [...itemsOf("echo", 1, "first"), ...itemsOf("refuse", 1), ...itemsOf("echo", 5)]
    const { code, stderr } = await run(items, "--fail-fast", "-j", "1").done
    expect({ code, started: ids("start") }).toEqual({ code: 1, started: ["first0", "refuse0"] })
    expect(stderr).toContain("Stopped at the limit on failures")
    await checkClean()
  })

  test("on Ctrl-C finishes what has begun, drops what waits for the rate, and resumes", async (context) => {
    const { run, ids, touch, results, checkClean } = await open(context)
    const items = itemsOf("wait", 60)
    const running = run(items, "--rate", "4/h")
    await eventually(() => expect(ids("start")).toHaveLength(4))
    running.child.kill("SIGINT")
    await running.printed(/stopping/)
    touch("open")
    expect(await running.done).toMatchObject({ code: 130, stderr: expect.stringMatching(/^4 succeeded in/m) })
    expect(ids("abort")).toEqual([])
    await checkClean()

    expect((await run(items).done).stderr).toContain("56 succeeded, 4 skipped")
    expect(ids("start")).toHaveLength(60)
    expect(results().map(({ value }) => value)).toEqual(items.map(({ id }) => id))
  })

  test("on a second Ctrl-C cancels what runs, which runs again next time", async (context) => {
    const { run, ids, touch, checkClean } = await open(context)
    const items = itemsOf("wait", 8)
    const running = run(items, "-j", "3")
    await eventually(() => expect(ids("start")).toHaveLength(3))
    running.child.kill("SIGINT")
    await running.printed(/stopping/)
    running.child.kill("SIGINT")
    expect(await running.done).toMatchObject({
      code: 130,
      stderr: expect.stringContaining("0 succeeded, 3 interrupted")
    })
    await eventually(() => expect(ids("abort").sort()).toEqual(["wait0", "wait1", "wait2"]))
    await checkClean()

    touch("open")
    expect(await run(items).done).toMatchObject({ code: 0, stderr: expect.stringContaining("8 succeeded") })
  })
})
