import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { Job } from "taskwright/batch"
import { watchUnobserved } from "../support/effects.js"
import { scratch } from "../support/process.js"
import { notesIn, noting, runJob, runLibrary, runOnThreads } from "./threadsSupport.js"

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

it.live("gives each thread the params and one setup, and closes that before beforeExit", () =>
  Effect.gen(function* () {
    const job = `${noting}
      import { Job } from "taskwright/batch"
      process.once("beforeExit", () => setTimeout(() => note("flushed"), 20))
      export default Job.make({
        name: "job",
        setup: async ({ params, onClose }) => (note("opened"), onClose(async () => note("closed")), params.word),
        run: async (item, context) => {
          const { count, resources, params } = { ...context }
          count("letters", item.length)
          if (item === "bad") throw new Error("counted all the same")
          return [resources, params.word, item].join()
        }
      })`
    const folder = scratch()
    const { results, counts } = yield* runOnThreads(job, ["a", "bad"], { folder, params: { word: "hi" } })
    expect([results[0].value, results[1].status, counts]).toEqual(["hi,hi,a", "failed", { letters: 4 }])
    expect(notesIn(folder)).toEqual(["opened", "closed", "flushed"])
  })
)

it.live("closes a setup that is under way when another thread's fails", () =>
  Effect.gen(function* () {
    const job = `${noting}
      import { existsSync, mkdirSync } from "node:fs"
      import { setTimeout as sleep } from "node:timers/promises"
      import { Job } from "taskwright/batch"
      const setup = async ({ onClose, signal }) => {
        const [first, second] = ["first", "second"].map((name) => new URL(name, import.meta.url))
        onClose(() => note("closed"))
        try {
          mkdirSync(first)
        } catch {
          mkdirSync(second)
          await sleep(600_000, 0, { signal })
        }
        while (!existsSync(second)) await sleep(5)
        throw new Error("no database")
      }
      export default Job.make({ name: "job", setup, run: async () => 1 })`
    const folder = scratch()
    const error = yield* Effect.flip(runOnThreads(job, [1], { folder, pool: { size: 2 } }))
    expect([error.message, notesIn(folder)]).toEqual([expect.stringContaining("no database"), ["closed", "closed"]])
  })
)

it.live("runs groups, in which an item that fails or cannot be sent fails alone", () =>
  Effect.gen(function* () {
    const job = `import { Job } from "taskwright/batch"
      const run = async (items, { members }) => items.map((n, at) => n < 0 ? new Error("negative") : [n, members[at].index, items.length])
      export default Job.grouped({ name: "job", size: 4, run })`
    const grouped = Job.grouped({ name: "job", size: 4, run: () => {} })
    expect(yield* runLibrary(job, [5, { onDone() {} }, -1, 7], { job: grouped })).toMatchObject([
      { value: [5, 0, 3] },
      { error: { _tag: "InvalidItem", message: expect.stringContaining("item.onDone cannot be sent") } },
      { error: { message: "negative" } },
      { value: [7, 3, 3] }
    ])
  })
)

it("keeps a thread's console.log out of the results, and the secrets of --env-file out of its errors", async () => {
  const job = `export default async (item: string) => {
    console.log("doing", item)
    throw new Error("refused " + process.env.MAGIC + " and " + encodeURIComponent(process.env.MAGIC!))
  }`
  const flags = ["--threads", "1", "--env-file", "secrets.env"]
  const { results, stderr } = await runJob(job, ["a"], flags, { "secrets.env": "MAGIC=open/sesame" })
  expect(results).toMatchObject([{ error: { message: "refused *** and ***" } }])
  expect(stderr).toContain("doing a")
  expect(stderr).not.toContain("sesame")
})

it.live("fails the item whose Effect throws a revoked Proxy", () =>
  Effect.gen(function* () {
    const job = `import * as Effect from "effect/Effect"
      const { proxy, revoke } = Proxy.revocable({}, {})
      revoke()
      export default (item) => Effect.sync(() => { if (item === 1) throw proxy })`
    expect(yield* runLibrary(job, [1, 2])).toMatchObject([{ error: { defect: true } }, { status: "succeeded" }])
  })
)
