import { FileSystem, HttpClient, HttpClientRequest, HttpClientResponse } from "@effect/platform"
import * as OldSchema from "@effect/schema/Schema"
import { describe, expect, it } from "@effect/vitest"
import { Context, Data, Duration, Effect, FiberRef, Fiber, Layer, Option, Schema, Stream, TestClock } from "effect"
import * as Effect4 from "effect4/Effect"
import { AsyncLocalStorage } from "node:async_hooks"
import { once } from "node:events"
import { join } from "node:path"
import { Readable, Writable } from "node:stream"
import { Parallel } from "taskwright"
import { Input, Job } from "taskwright/batch"
import { jobOf, numbers, runCollecting } from "../support/batch.js"
import { until, watchUnobserved } from "../support/effects.js"
import { scratch } from "../support/process.js"

class Busy extends Data.TaggedError("Busy") {}

const resultOf = (run, fields, options) =>
  Effect.map(runCollecting(jobOf(run, fields), ["item"], options), ({ results }) => results[0])

it("Job.make names the field that is wrong", () => {
  const wrong = { name: "", run: 1, key: "id", input: {}, layer: {}, concurrency: 0, retries: 1.5, timeout: "soon" }
  for (const [field, value] of Object.entries(wrong)) {
    expect(() => Job.make({ name: "a", run: () => 1, [field]: value })).toThrow(`Expected \`${field}\``)
  }
  expect(() => Job.make({ name: "a", run: () => 1, retry: 3 })).toThrow(/retries.*got "retry"/)
})

describe("schemas", () => {
  const standard = (wrap) => ({
    "~standard": {
      version: 1,
      vendor: "test",
      validate: ({ age }) =>
        wrap(
          /^\d+$/.test(age)
            ? { value: { age: Number(age) } }
            : { issues: [{ path: [{ key: "age" }], message: "no number" }] }
        )
    }
  })
  const schemas = {
    "effect/Schema": Schema.Struct({ age: Schema.NumberFromString }),
    "effect/Schema with a plain number": Schema.Struct({ age: Schema.Number }),
    "@effect/schema": OldSchema.Struct({ age: OldSchema.NumberFromString }),
    "a Standard Schema": standard((result) => result),
    "an async Standard Schema": standard(async (result) => result)
  }
  for (const [name, input] of Object.entries(schemas)) {
    for (const key of [undefined, ({ age }) => `age ${age + 1}`]) {
      it.effect(`${name}${key ? " with a key" : ""}: a bad row fails alone, naming its line and field`, () =>
        Effect.gen(function* () {
          const file = join(scratch({ "a.csv": "name,age\na,30\nb,old\nc,5\n" }), "a.csv")
          const { results } = yield* runCollecting(
            jobOf(async ({ age }) => age + 1, { input, key, retries: 3 }),
            Input.file(file)
          )
          expect(results).toMatchObject([
            { status: "succeeded", value: 31, ...(key && { key: "age 31" }) },
            {
              status: "failed",
              attempts: 0,
              error: { _tag: "InvalidItem", line: 3, message: expect.stringMatching(/^line 3: .*age/) }
            },
            { status: "succeeded", value: 6 }
          ])
        })
      )
    }
  }

  it.effect("the output schema encodes a result, and refuses a wrong one without a retry", () =>
    Effect.gen(function* () {
      const fields = { output: Schema.Struct({ size: Schema.NumberFromString }), retries: 2 }
      expect((yield* resultOf(async () => ({ size: 5 }), fields)).value).toEqual({ size: "5" })
      expect(yield* resultOf(async () => ({}), fields)).toMatchObject({
        attempts: 1,
        error: { _tag: "InvalidResult", issues: [{ field: "size", message: "is missing" }] }
      })
    })
  )
})

describe("results", () => {
  it.effect("keep what JSON alone would drop", () =>
    Effect.gen(function* () {
      const value = {
        big: 2n ** 70n,
        map: new Map([["a", 1]]),
        set: new Set([1]),
        nan: NaN,
        at: new Date(0),
        text: "\0\ud800\n"
      }
      expect((yield* resultOf(async () => value)).value).toEqual({
        big: "1180591620717411303424",
        map: [["a", 1]],
        set: [1],
        nan: "NaN",
        at: "1970-01-01T00:00:00.000Z",
        text: "\0\ud800\n"
      })
      expect((yield* resultOf(async () => {})).value).toBe(null)
    })
  )

  it.effect("that cannot be stored fail their item", () =>
    Effect.gen(function* () {
      const circle = {}
      circle.self = circle
      const cases = [
        [circle, /circular/],
        ["é".repeat(9 << 20), /over 16 MiB/],
        [() => 1, /function is not data/],
        [Effect.sync(() => 1), /Effect/]
      ]
      for (const [value, message] of cases) {
        expect(yield* resultOf(async () => value, { retries: 2 })).toMatchObject({
          attempts: 1,
          error: { _tag: "InvalidResult", message: expect.stringMatching(message) }
        })
      }
    })
  )
})

describe("a value that is no result", () => {
  it.effect("stands for work that has not happened, and fails with what to do instead", () =>
    Effect.gen(function* () {
      const cases = [
        [Readable.from(["a"]), /stream that has not finished/],
        [new Writable(), /stream that has not finished/],
        [new ReadableStream(), /nothing has read/],
        [(function* () {})(), /nothing has read/],
        [(async function* () {})(), /nothing has read/],
        [Stream.make(1), /nothing has read/],
        [Effect4.sync(() => 1), /Effect that was never run/],
        [[Promise.resolve(1)], /holds a promise.*Promise\.all/],
        [{ nested: { effect: Effect.sync(() => 1) } }, /holds an Effect/]
      ]
      for (const [value, message] of cases) {
        expect((yield* resultOf(async () => value)).error).toMatchObject({
          _tag: "InvalidResult",
          message: expect.stringMatching(message)
        })
      }
      const finished = new Writable().end()
      yield* Effect.promise(() => once(finished, "close"))
      const page = { data: [1], [Symbol.asyncIterator]: async function* () {} }
      for (const data of [finished, page, Option.some(1), { status: 500, ok: false }, { next: "page 2" }, new Set()]) {
        expect((yield* resultOf(async () => data)).status).toBe("succeeded")
      }
    })
  )

  it.effect("is a Response that is not ok, returned or thrown", () =>
    Effect.gen(function* () {
      const refusal = () => new Response("no", { status: 401 })
      const ofEffect = Effect.sync(() => HttpClientResponse.fromWeb(HttpClientRequest.get("http://a/"), refusal()))
      for (const run of [async () => refusal(), () => Promise.reject(refusal()), () => ofEffect]) {
        expect((yield* resultOf(run)).error).toMatchObject({ status: 401, message: expect.stringContaining("401") })
      }
      expect((yield* resultOf(async () => new Response("yes"))).status).toBe("succeeded")
    })
  )
})

describe("errors", () => {
  it.effect("keep their tag, fields and cause, with passwords masked", () =>
    Effect.gen(function* () {
      const socket = {}
      socket.self = socket
      const cause = Object.assign(new Error("refused"), { code: "ECONNREFUSED" })
      const { error } = yield* resultOf(() =>
        Effect.fail(new Busy({ status: 503, url: "http://a:secret@h/", socket, cause }))
      )
      expect(error).toMatchObject({
        _tag: "Busy",
        status: 503,
        url: "http://a:***@h/",
        cause: { code: "ECONNREFUSED", message: "refused" }
      })
      expect(JSON.stringify(error)).not.toContain("secret")
    })
  )

  it.effect("of any kind are recorded", () =>
    Effect.gen(function* () {
      const hostile = new Proxy({}, { get: () => expect.unreachable() })
      const cases = [
        ["text", "text"],
        [undefined, "undefined"],
        [{ code: 7 }, '{"code":7}'],
        [hostile, "[an error that cannot be read]"]
      ]
      for (const [thrown, message] of cases) {
        expect((yield* resultOf(() => Promise.reject(thrown))).error.message).toBe(message)
      }
    })
  )

  it.effect("that come together are all kept", () =>
    Effect.gen(function* () {
      const { error } = yield* resultOf(() => Parallel.invoke([Effect.fail(new Busy()), Effect.fail("second")]))
      expect(error.errors).toMatchObject([{ _tag: "Busy" }, { message: "second" }])
      expect(error.message).toBe("Busy; Error: second")
    })
  )

  it.live("are retried, and every attempt's is kept", () =>
    Effect.gen(function* () {
      const run = async (_, { attempt }) =>
        Promise.reject(Object.assign(new Error(`try ${attempt}`), { retryAfter: 0 }))
      expect(yield* resultOf(run, { retries: 5 }, { retries: 2 })).toMatchObject({
        attempts: 3,
        error: {
          message: "try 3",
          stack: expect.stringContaining("job.test.ts"),
          earlier: [{ message: "try 1" }, { message: "try 2" }]
        }
      })
    })
  )

  it.effect("can set the next wait", () =>
    Effect.gen(function* () {
      const times = []
      const run = () =>
        Effect.flatMap(TestClock.currentTimeMillis, (now) =>
          times.push(now) === 1 ? Effect.fail(new Busy({ retryAfter: Duration.minutes(5) })) : Effect.void
        )
      const fiber = yield* Effect.fork(resultOf(run, { retries: 1 }))
      yield* until(() => times.length === 1)
      yield* TestClock.adjust("1 hour")
      expect(yield* Fiber.join(fiber)).toMatchObject({ status: "succeeded", attempts: 2 })
      expect(times).toEqual([0, 300_000])
    })
  )

  it.effect("are not retried if they are defects, or say so", () =>
    Effect.gen(function* () {
      const bug = yield* resultOf(() => Effect.sync(() => null.field), { retries: 2 })
      expect(bug).toMatchObject({ attempts: 1, error: { name: "TypeError", defect: true } })
      expect((yield* resultOf(() => Effect.fail(new Busy({ retryable: false })), { retries: 2 })).attempts).toBe(1)
    })
  )

  it.effect("a timeout aborts the signal, and a late rejection reaches Unobserved", () =>
    Effect.gen(function* () {
      let context, reject
      const run = (_, given) => new Promise((_, no) => ([context, reject] = [{ ...given }, no]))
      const fiber = yield* Effect.fork(watchUnobserved(resultOf(run, { timeout: "1 second" })))
      yield* until(() => context !== undefined)
      yield* TestClock.adjust("1 second")
      const { exit, unobserved } = yield* Fiber.join(fiber)
      expect([exit.value.error._tag, context.signal.aborted]).toEqual(["TimeoutException", true])
      reject("late")
      yield* until(() => unobserved.length > 0)
      expect(unobserved[0].failures).toMatchObject([{ error: "late", item: "item", index: 0 }])
    })
  )

  it.effect("are grouped by cause, whatever details of their items they hold", () =>
    Effect.gen(function* () {
      const messageOf = (n) =>
        n < 100
          ? `cannot open '/data/${n}.txt'`
          : n < 150
            ? `user ${n} is unknown`
            : n % 10 === 0
              ? "HTTP 404"
              : "HTTP 503"
      const { causes } = yield* runCollecting(
        jobOf((n) => Effect.fail(new Error(messageOf(n)))),
        numbers(600)
      )
      expect(causes.map(({ count, message }) => `${count} ${message}`)).toEqual([
        "405 Error: HTTP 503",
        "100 Error: cannot open …",
        "50 Error: user … is unknown",
        "45 Error: HTTP 404"
      ])
      expect(causes[2].examples).toHaveLength(5)
      expect(causes[2].examples[0]).toEqual({ index: 100, item: "100", message: "Error: user 100 is unknown" })
    })
  )

  it.effect("that all differ are still all counted, in a bounded list", () =>
    Effect.gen(function* () {
      const word = (n) => [...String(n)].map((digit) => "ghijklmnop"[digit]).join("")
      const { causes } = yield* runCollecting(
        jobOf((n) => Effect.fail(word(n))),
        numbers(2000)
      )
      expect(causes).toHaveLength(501)
      expect(causes[0]).toMatchObject({ message: "other causes", count: 1500 })
    })
  )
})

describe("services", () => {
  const Db = Context.GenericTag("Db")

  it.effect("the layer is built once and released, with a FileSystem and an HttpClient", () =>
    Effect.gen(function* () {
      const file = join(scratch({ "a.txt": "content" }), "a.txt")
      const log = []
      const read = Effect.flatMap(FileSystem.FileSystem, (files) => files.readFileString(file))
      const layer = Layer.scoped(
        Db,
        Effect.acquireRelease(
          Effect.tap(read, () => log.push("open")),
          () => Effect.sync(() => log.push("close"))
        )
      )
      const run = () =>
        Effect.map(Effect.all([Db, read, HttpClient.HttpClient]), ([db, text]) => log.push(`${db} ${text}`))
      yield* runCollecting(jobOf(run, { layer }), [1, 2])
      expect(log).toEqual(["open", "content content", "content content", "close"])
    })
  )

  it.effect("the caller's services win over the defaults", () =>
    Effect.gen(function* () {
      const result = resultOf(() => Effect.all([HttpClient.HttpClient, Db]))
      const provided = result.pipe(
        Effect.provideService(HttpClient.HttpClient, "stub"),
        Effect.provideService(Db, "db")
      )
      expect((yield* provided).value).toEqual(["stub", "db"])
    })
  )

  it.effect("a layer that fails stops the run before any item", () =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(
        resultOf(() => expect.unreachable(), { layer: Layer.fail(new Error("no database")) })
      )
      expect(error).toMatchObject({
        _tag: "BatchError",
        reason: "job",
        message: expect.stringContaining("no database")
      })
    })
  )

  it.effect("a FiberRef does not leak from one item to the next", () =>
    Effect.gen(function* () {
      const ref = FiberRef.unsafeMake("clean")
      const { results } = yield* runCollecting(
        jobOf(() => FiberRef.getAndSet(ref, "dirty")),
        numbers(3),
        { concurrency: 1 }
      )
      expect(results.map(({ value }) => value)).toEqual(["clean", "clean", "clean"])
    })
  )

  it("a promise job sees its own caller's AsyncLocalStorage, and nothing of another item's", async () => {
    const storage = new AsyncLocalStorage()
    const job = jobOf(async (n, { attempt }) => {
      const before = storage.getStore()
      storage.enterWith(`item ${n}`)
      await new Promise(setImmediate)
      if (attempt === 1 && n % 5 === 0) throw Object.assign(new Error("again"), { retryAfter: 0 })
      return [before, storage.getStore()]
    })
    const options = { concurrency: 3, retries: 1, timeout: "1 minute" }
    const callers = ["first", "second"]
    const runs = await Promise.all(
      callers.map((name) => storage.run(name, () => Effect.runPromise(runCollecting(job, numbers(20), options))))
    )
    expect(runs.map(({ results }) => results.map(({ value }) => value))).toEqual(
      callers.map((name) => numbers(20).map((n) => [name, `item ${n}`]))
    )
  })
})
