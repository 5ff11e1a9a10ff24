import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { existsSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { cli, scratch, startCli } from "../support/process.js"
import { notesIn, noting, runJob, runLibrary, runOnThreads } from "./threadsSupport.js"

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

it.live("keeps the steps and counts of a thread that dies, and no step that was cut short", () =>
  Effect.gen(function* () {
    const job = `${noting}
      export default async (item, { step, count, attempt }) => {
        count("attempts")
        const value = await step("first", () => (note("first"), item))
        if (attempt === 1) process.exit(1)
        return value + await step("second", ({ signal }) => {
          while (attempt === 2 && !signal.aborted);
          return attempt === 2 ? " half" : " whole"
        })
      }`
    const folder = scratch()
    const options = { folder, retries: 2, timeout: 3000, pool: { grace: "10 minutes" } }
    const { results, counts } = yield* runOnThreads(job, ["a"], options)
    expect([results[0].value, counts, notesIn(folder)]).toEqual(["a whole", { attempts: 3 }, ["first"]])
  })
)

it.live("closes the setup of a thread that is ended for ignoring its signal", () =>
  Effect.gen(function* () {
    const job = `${noting}
      import { Job } from "taskwright/batch"
      const setup = async ({ onClose }) => onClose(() => note("closed"))
      export default Job.make({ name: "job", setup, run: async () => new Promise(() => {}) })`
    const folder = scratch()
    const [{ error }] = yield* runLibrary(job, [1], { folder, timeout: 2000, pool: { grace: 3000 } })
    expect([error._tag, notesIn(folder)]).toEqual(["TimeoutException", ["closed"]])
  })
)

it("has a step in the journal before `step` returns in the thread", async () => {
  const job = `${noting}
    import { existsSync } from "node:fs"
    export default async (item, { step }) => {
      const isFirstRun = !existsSync("notes")
      const value = await step("pay", () => (note("paid"), item))
      if (isFirstRun) process.kill(process.pid, "SIGKILL")
      return value
    }`
  const cwd = scratch({ "job.mjs": job, "items.txt": "a" })
  const run = () => cli(["run", "job.mjs", "items.txt", "--threads", "1"], { cwd })
  expect((await run()).signal).toBe("SIGKILL")
  expect([JSON.parse((await run()).stdout).value, notesIn(cwd)]).toEqual(["a", ["paid"]])
})
