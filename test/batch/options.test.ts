import { describe, expect, it } from "@effect/vitest"
import { parse } from "csv-parse/sync"
import { Effect, Fiber, Logger, Schema, Stream, TestClock } from "effect"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { Cancellation } from "taskwright"
import { Batch, Input, Journal } from "taskwright/batch"
import { z } from "zod"
import { entriesOf, jobOf, numbers, readLines, runCollecting } from "../support/batch.js"
import { turn, until, watchUnobserved } from "../support/effects.js"
import { scratch } from "../support/process.js"

const echo = jobOf(async (item) => item)
const journalPath = () => join(scratch(), "test.db")

const withLogs = (effect) => {
  const logs = []
  const logger = Logger.make(({ message }) => logs.push(String(message)))
  return Effect.map(Effect.provide(effect, Logger.replace(Logger.defaultLogger, logger)), (value) => ({ value, logs }))
}

describe("limit", () => {
  it.effect("runs that many items which are not done, and keeps every earlier result in its place", () =>
    Effect.gen(function* () {
      const folder = scratch({ "all.txt": numbers(2000).join("\n"), "some.txt": "1999\n1\n" })
      const [journal, out] = [join(folder, "test.db"), join(folder, "out.jsonl")]
      const run = (file, limit) => Batch.run(echo, Input.file(join(folder, file)), { journal, out, limit })
      expect((yield* run("some.txt", 2)).isLimited).toBeUndefined()
      expect(yield* run("all.txt", 2)).toMatchObject({ succeeded: 2, isLimited: true, stopped: undefined, total: 2000 })
      yield* run("all.txt", 1)
      expect(readLines(out).map(({ index }) => index)).toEqual([0, 1, 2, 3, 1999])
      expect(yield* Journal.status(journal)).toMatchObject({ state: "stopped", pending: 1995 })
    })
  )

  it.effect("does not wait for a source that never ends, nor count invalid items", () =>
    Effect.gen(function* () {
      const job = jobOf(async (n) => n, { key: (n) => n && String(n) })
      const summary = yield* runCollecting(job, Stream.concat(Stream.make(null, 1, 2), Stream.never), { limit: 2 })
      expect(summary).toMatchObject({ failed: 1, succeeded: 2, isLimited: true })
    })
  )
})

it.effect("a table has the rows that a run which stopped early did not reach", () =>
  Effect.gen(function* () {
    const folder = scratch({ "in.csv": ["id,note", ...numbers(9000).map((n) => `${n},row ${n}`)].join("\n") })
    const table = join(folder, "done.csv")
    const job = jobOf(async ({ id }) => (id === "1" ? Promise.reject("no") : "fine"))
    yield* Batch.run(job, Input.file(join(folder, "in.csv")), { journal: false, table, maxFailures: 1, concurrency: 1 })
    const rows = parse(readFileSync(table), { bom: true, columns: true })
    expect(rows.map(({ id }) => Number(id))).toEqual(numbers(9000))
    expect(rows.slice(0, 3).map(({ status }) => status)).toEqual(["succeeded", "failed", "pending"])
  })
)

describe("params", () => {
  const paramsOf = (schema, params, options) =>
    Effect.map(
      runCollecting(
        jobOf(async (_, context) => context.params, { params: schema }),
        [1],
        { params, ...options }
      ),
      ({ results }) => results[0].value
    )

  it.effect("are text, unless the schema wants a number or a boolean", () =>
    Effect.gen(function* () {
      const given = { id: "007", size: "3", dry: "true" }
      expect(yield* paramsOf(undefined, { ...given, size: 3 })).toEqual(given)
      const schemas = [
        Schema.Struct({ id: Schema.String, size: Schema.Number, dry: Schema.Boolean }),
        z.object({ id: z.string(), size: z.number(), dry: z.boolean() })
      ]
      for (const schema of schemas) {
        expect(yield* paramsOf(schema, given)).toEqual({ id: "007", size: 3, dry: true })
        expect((yield* Effect.flip(paramsOf(schema, { ...given, size: "many" }))).message).toMatch(/size: .*--param/)
        expect((yield* withLogs(paramsOf(schema, { ...given, szie: "4" }))).logs).toEqual([
          "the job has no param szie."
        ])
      }
    })
  )

  it.effect("that differ from those of the results are refused, by name", () =>
    Effect.gen(function* () {
      const journal = journalPath()
      yield* Batch.run(
        jobOf(() => Effect.fail("wrong model")),
        [1],
        { journal, params: { model: "typo" } }
      )
      yield* Batch.run(echo, [1], { journal, params: { model: "small", tone: "dry" } })
      expect(yield* Batch.run(echo, [1], { journal, params: { tone: "dry", model: "small" } })).toMatchObject({
        skipped: 1
      })
      expect(yield* Effect.flip(Batch.run(echo, [1], { journal, params: { model: "large" } }))).toMatchObject({
        reason: "otherJob",
        message: expect.stringContaining('tone was "dry" and is now not given; model was "small" and is now "large"')
      })
    })
  )
})

describe("setup", () => {
  const opening = (then = () => {}, run = async (_, { resources }) => resources.name) => {
    const log = []
    const setup = async (context) => {
      for (const name of ["first", "second"]) context.onClose(async () => log.push(`close ${name}`))
      log.push("open")
      await then(context, log)
      return { name: context.params.db }
    }
    return { log, job: jobOf(run, { setup }) }
  }
  const closed = ["open", "close second", "close first"]

  it.effect("opens once with the params, and closes in reverse", () =>
    Effect.gen(function* () {
      const { log, job } = opening()
      const { results } = yield* runCollecting(job, [1, 2], { params: { db: "shop" } })
      expect([results.map(({ value }) => value), log]).toEqual([["shop", "shop"], closed])
    })
  )

  it.effect("closes when it fails itself, when the source fails, and when the run is interrupted", () =>
    Effect.gen(function* () {
      const broken = opening(() => Promise.reject(new Error("no database")))
      expect((yield* Effect.flip(runCollecting(broken.job, [1]))).message).toMatch(/setup .* failed: .*no database/)
      const starved = opening()
      yield* Effect.flip(runCollecting(starved.job, Stream.fail("no rows")))
      let hasBegun = false
      const cut = opening(undefined, () => ((hasBegun = true), Effect.never))
      const fiber = yield* Effect.fork(runCollecting(cut.job, [1]))
      yield* Effect.zipRight(
        until(() => hasBegun),
        Fiber.interrupt(fiber)
      )
      expect([broken.log, starved.log, cut.log]).toEqual([closed, closed, closed])
    })
  )

  it.scoped("is aborted by a drain, and what it opens even so is closed", () =>
    Effect.gen(function* () {
      const drain = yield* Cancellation.make()
      let context
      const { log, job } = opening((given) => new Promise(() => (context = given)))
      const fiber = yield* Effect.fork(runCollecting(job, [1], { drain }))
      yield* Effect.zipRight(
        until(() => context !== undefined),
        Cancellation.cancel(drain)
      )
      expect([(yield* Fiber.join(fiber)).stopped, context.signal.aborted, log]).toEqual(["drained", true, closed])
      context.onClose(() => log.push("late"))
      yield* until(() => log.includes("late"))
    })
  )

  it.effect("reports a close that fails, and still closes the rest", () =>
    Effect.gen(function* () {
      const { log, job } = opening(({ onClose }) => onClose(() => Promise.reject("unflushed")))
      const { unobserved } = yield* watchUnobserved(runCollecting(job, [1]))
      expect([unobserved.flatMap(({ defects }) => defects), log]).toMatchObject([[{ error: "unflushed" }], closed])
    })
  )
})

it.effect("a row that changes under its key is counted until it is redone, or changes back", () =>
  Effect.gen(function* () {
    const journal = journalPath()
    const job = jobOf(async ({ note }) => note, { key: ({ id }) => id })
    const run = (row, options) => Batch.run(job, [row, { id: "same", note: "" }], { journal, ...options })
    yield* run({ id: "a", note: "old" })
    const changed = []
    for (const note of ["new", "new", "old", "newer"]) changed.push((yield* run({ note, id: "a" })).changed)
    expect(changed).toEqual([1, 1, undefined, 1])
    expect(yield* run({ id: "a", note: "newer" }, { redoChanged: true })).toMatchObject({ succeeded: 1, skipped: 1 })
    expect([(yield* entriesOf(journal))[0].value, (yield* run({ id: "a", note: "newer" })).changed]).toEqual([
      "newer",
      undefined
    ])
  })
)

it.effect("a weight rate holds the sum of the weights, and refuses an item that can never fit", () =>
  Effect.gen(function* () {
    const starts = []
    const job = jobOf((n) => Effect.map(TestClock.currentTimeMillis, (now) => starts.push([n, now])), {
      weight: (n) => n
    })
    const weightRate = { limit: 10, per: "1 minute" }
    const fiber = yield* Effect.fork(runCollecting(job, [6, 4, 11, 5], { weightRate }))
    yield* until(() => starts.length === 2)
    yield* Effect.zipRight(Effect.repeatN(turn, 5), TestClock.adjust("1 hour"))
    expect((yield* Fiber.join(fiber)).results[2].error.message).toMatch(/weighs 11.* only 10/)
    expect(starts).toEqual([
      [6, 0],
      [4, 0],
      [5, 60_000]
    ])
    expect((yield* Effect.flip(runCollecting(echo, [1], { weightRate }))).message).toContain("`weight")
  })
)

describe("what a run says of itself", () => {
  it.effect("that a service was overloaded, so that `adaptive` would help", () =>
    Effect.gen(function* () {
      const answering = jobOf(async (status) => new Response("", { status }))
      expect((yield* runCollecting(answering, [200, 404, 500])).hasServiceTrouble).toBeUndefined()
      expect((yield* runCollecting(answering, [404, 429])).hasServiceTrouble).toBe(true)
    })
  )

  it.scoped("each new cause as it appears, and one plain line for an item cancelled before its retry", () =>
    Effect.gen(function* () {
      const [token, causes] = [yield* Cancellation.make(), []]
      let failures = 0
      const job = jobOf((n) => Effect.failSync(() => (failures++, new Error(n === 2 ? "wrong key" : `no row ${n}`))))
      const options = { token, retries: 5, onNewCause: ({ message }) => causes.push(message) }
      const fiber = yield* Effect.fork(watchUnobserved(withLogs(runCollecting(job, numbers(3), options))))
      yield* until(() => failures === 3 && causes.length === 2)
      yield* Cancellation.cancel(token)
      const { exit, unobserved } = yield* Fiber.join(fiber)
      expect([causes, unobserved, exit.value.value.interrupted]).toEqual([
        ["Error: no row 0", "Error: wrong key"],
        [],
        3
      ])
      expect(exit.value.logs).toHaveLength(3)
      expect(exit.value.logs).toContain("item 2 was stopped before a retry could mend Error: wrong key")
    })
  )

  it.live("which items run longest and which wait, in its progress and in its status", () =>
    Effect.gen(function* () {
      const journal = journalPath()
      const job = jobOf((item) => (item === "hung" ? Effect.never : Effect.fail({ retryAfter: 3_600_000 })), {
        retries: 1
      })
      let latest
      const onProgress = ({ activity }) => (latest = activity)
      const fiber = yield* Effect.fork(withLogs(Batch.run(job, ["hung", "refused"], { journal, onProgress })))
      const status = Effect.delay(
        Effect.orElseSucceed(Journal.status(journal), () => ({})),
        100
      )
      const { activity } = yield* Effect.repeat(status, {
        until: ({ activity }) => activity?.longestWaiting.length > 0
      })
      const expected = {
        running: 1,
        waiting: 1,
        longestRunning: [{ index: 0, item: '"hung"' }],
        longestWaiting: [{ index: 1, reason: "to retry", leftMillis: expect.closeTo(3_600_000, -6) }]
      }
      expect([activity, latest]).toMatchObject([expected, expected])
      yield* Fiber.interrupt(fiber)
      expect((yield* Journal.status(journal)).activity).toBeUndefined()
    })
  )
})
