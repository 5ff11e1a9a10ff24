import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Batch, Job, ThreadPool } from "taskwright/batch"
import { watchUnobserved } from "../support/effects.js"
import { cli, scratch, startCli } from "../support/process.js"

const parseLines = (text) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line))

const runJob = async (source, items, flags) => {
  const cwd = scratch({ "job.ts": source, "items.txt": items.join("\n") })
  const done = await cli(["run", "job.ts", "items.txt", ...flags], { cwd })
  return { ...done, cwd, results: parseLines(done.stdout) }
}

/** Runs the function that `source` exports through the library, and gives the results in input order. */
const runLibrary = (source, items, { pool, ...options } = {}) =>
  Effect.gen(function* () {
    const folder = scratch({ "job.mjs": source })
    const results = []
    const onResult = (result) => Effect.sync(() => (results[result.index] = result))
    const job = Job.make({ name: "job", run: () => "not on a thread" })
    yield* Batch.run(job, items, { journal: join(folder, "job.db"), onResult, ...options }).pipe(
      Effect.provide(ThreadPool.layer({ module: join(folder, "job.mjs"), size: 1, ...pool }))
    )
    return results
  })

it("runs a typed job on threads, with its layer built and released once in each", async () => {
  const job = `import { Context, Data, Effect, Layer, Schema } from "effect"
    import { appendFileSync } from "node:fs"
    import { threadId } from "node:worker_threads"
    import { Job } from "taskwright/batch"
    class Factor extends Context.Tag("Factor")<Factor, number>() {}
    class Unlucky extends Data.TaggedError("Unlucky")<{ n: number }> {}
    const note = (what: string) => Effect.sync(() => appendFileSync("events", what + "\\n"))
    export default Job.make({
      name: "scale",
      input: Schema.NumberFromString,
      layer: Layer.scoped(Factor, Effect.acquireRelease(Effect.as(note("built"), 10), () => note("released"))),
      run: (n) => Effect.gen(function* () {
        yield* Effect.logWarning("scaling " + n)
        return n === 13 ? yield* new Unlucky({ n }) : { scaled: n * (yield* Factor), isOnThread: threadId > 0 }
      })
    })`
  const { code, results, stderr, cwd } = await runJob(job, [1, 13, "x", 4], ["--threads", "2"])
  expect(results).toMatchObject([
    { value: { scaled: 10, isOnThread: true } },
    { error: { _tag: "Unlucky", n: 13 } },
    { error: { _tag: "InvalidItem" }, attempts: 0 },
    { value: { scaled: 40 } }
  ])
  expect([code, readFileSync(join(cwd, "events"), "utf8")]).toEqual([1, "built\nbuilt\nreleased\nreleased\n"])
  expect(stderr).toContain("scaling 13")
})

it("stops a spinning job at its timeout, retries it, and survives one that exits", async () => {
  const job = `export default async (item: string, { attempt }: { attempt: number }) => {
    if (item === "spin" || (item === "spin once" && attempt === 1)) while (true) {}
    if (item === "exit") process.exit(3)
    return item
  }`
  const flags = ["--threads", "2", "--timeout", "2s", "--retries", "1"]
  const { code, results } = await runJob(job, ["spin", "spin once", "exit", "fine"], flags)
  expect(results).toMatchObject([
    { status: "failed", attempts: 2, error: { _tag: "TimeoutException" } },
    { status: "succeeded", attempts: 2 },
    { status: "failed", error: { _tag: "WorkerFailed", exitCode: 3, message: expect.stringContaining("job.ts") } },
    { status: "succeeded", attempts: 1 }
  ])
  expect(code).toBe(1)
})

it.live("lets a job that heeds its signal clean up and keep its thread, and ends one that does not", () =>
  Effect.gen(function* () {
    const job = `import { setTimeout as sleep } from "node:timers/promises"
      let cleanups = 0
      export default async (item, { signal }) => {
        if (item === "count") return cleanups
        try {
          if (item === "sleep") await sleep(600_000, 0, { signal })
          if (item === "deaf") await sleep(600_000)
          if (item === "check") for (;;) signal.throwIfAborted()
          while (!signal.aborted);
        } finally {
          if (item === "sleep") await sleep(10)
          cleanups++
        }
      }`
    const items = ["sleep", "poll", "check", "count", "deaf", "count"]
    const results = yield* runLibrary(job, items, { timeout: 1000, pool: { grace: 3000 } })
    const timedOut = "TimeoutException"
    expect(results.map(({ error, value }) => error?._tag ?? value)).toEqual([
      timedOut,
      timedOut,
      timedOut,
      3,
      timedOut,
      0
    ])
  })
)

it.live("fails only the item whose callback throws, or that cannot be sent", () =>
  Effect.gen(function* () {
    const job = `export default (item) => item === "stray" ? new Promise(() => setTimeout(() => null.field)) : item`
    expect(yield* runLibrary(job, ["stray", { onDone() {} }, "fine"])).toMatchObject([
      { error: { name: "TypeError" } },
      { error: { _tag: "InvalidItem", message: expect.stringContaining("item.onDone cannot be sent") } },
      { value: "fine" }
    ])
  })
)

it.live("refuses a job that the threads cannot load, or that is another", () =>
  Effect.gen(function* () {
    const other = `import { Job } from "taskwright/batch"; export default Job.make({ name: "other", run: () => 1 })`
    for (const [source, pool, message] of [
      ["export default () => 1", { module: undefined }, "give ThreadPool.layer the `module`"],
      ["throw new Error('no key')", {}, "no key"],
      [other, {}, 'exports the job "other", but the run is of "job"']
    ]) {
      const error = yield* Effect.flip(runLibrary(source, [1], { pool }))
      expect([error._tag, error.message]).toEqual(["BatchError", expect.stringContaining(message)])
    }
  })
)

it.live("stops the run when no thread can be started any more", () =>
  Effect.gen(function* () {
    const job = `import { writeFileSync } from "node:fs"
      export default () => (writeFileSync(new URL(import.meta.url), "throw new Error('gone')"), process.exit(1))`
    const { exit } = yield* watchUnobserved(Effect.flip(runLibrary(job, [1, 2, 3])))
    expect(exit.value).toMatchObject({ _tag: "BatchError", message: expect.stringContaining("gone") })
  })
)

it("starts no waiting item after one Ctrl-C, and ends a spinning one after two", async () => {
  const cwd = scratch({
    "items.txt": "a\nb\nc",
    "job.mjs": `import { existsSync, writeFileSync, writeSync } from "node:fs"
      export default (item) => {
        writeFileSync(item, "")
        writeSync(2, "began " + item)
        while (!existsSync("go-" + item));
      }`
  })
  const args = ["run", "job.mjs", "items.txt", "--threads", "1", "-j", "3"]
  const drained = startCli(args, { cwd })
  await drained.printed(/began a/)
  drained.child.kill("SIGINT")
  await drained.printed(/stopping/)
  writeFileSync(join(cwd, "go-a"), "")
  expect(await drained.done).toMatchObject({ code: 130, stderr: expect.stringContaining("1 succeeded") })
  expect(existsSync(join(cwd, "b"))).toBe(false)

  const cancelled = startCli(args, { cwd })
  await cancelled.printed(/began b/)
  cancelled.child.kill("SIGINT")
  await cancelled.printed(/stopping/)
  cancelled.child.kill("SIGINT")
  expect(await cancelled.done).toMatchObject({ code: 130, stderr: expect.stringContaining("interrupted") })
})
