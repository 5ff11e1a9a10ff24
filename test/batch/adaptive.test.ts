import { beforeAll, describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Random } from "effect"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { Cancellation } from "taskwright"
import { Batch } from "taskwright/batch"
import { jobOf, numbers, runCollecting } from "../support/batch.js"
import { until } from "../support/effects.js"
import { scratch } from "../support/process.js"
import { http, serviceJob } from "../support/serviceJob.js"
import { inVirtualTime } from "../support/virtualTime.js"

// The journal's driver is loaded in real time, which a virtual clock would take for a hang.
beforeAll(() =>
  Effect.runPromise(
    runCollecting(
      jobOf((id) => id),
      [0]
    )
  )
)

const test = (name, body) =>
  it.live(name, () => inVirtualTime(Effect.withRandom(Effect.scoped(Effect.gen(body)), Random.make(1))))

describe("an item's retries", () => {
  test("and its timeout are not spent on overload or an outage", function* () {
    const rule = ({ at, busy }) => (at > 300 && at < 120_000 ? http(502) : busy >= 5 && http(429))
    const { job } = serviceJob(rule, { retries: 0, timeout: 150 })
    expect(yield* runCollecting(job, numbers(100))).toMatchObject({ succeeded: 100, failed: 0 })
  })

  test("are three for a passing or unknown error, and none for the item's own", function* () {
    const errors = [http(500), http(408), new Error("odd"), http(404), { status: 503, retryable: false }]
    const { job, callsOf } = serviceJob(({ id }) => errors[id])
    const { results } = yield* runCollecting(job, numbers(8))
    expect(numbers(6).map(callsOf)).toEqual([4, 4, 4, 1, 1, 1])
    expect(results[0]).toMatchObject({ attempts: 4, error: { status: 500, earlier: { length: 3 } } })
  })

  it.live.each([1, 128])("are spent by one that is refused while others succeed, at concurrency %i", (concurrency) =>
    Effect.gen(function* () {
      const attemptsWith = (retries) => {
        const { job } = serviceJob(({ id }) => id === 2 && http(503), { concurrency, retries })
        return Effect.map(runCollecting(job, numbers(20)), ({ succeeded, results }) => {
          expect([succeeded, results[2].error.status]).toEqual([19, 503])
          return results[2].attempts
        })
      }
      expect((yield* attemptsWith(2)) - (yield* attemptsWith(0))).toBe(2)
    }).pipe(inVirtualTime)
  )

  test("follow the job's own classes", function* () {
    const classify = ({ message }) => ({ busy: "overload", bad: "item" })[message]
    const rule = ({ id, at }) => (id === 0 ? new Error("bad") : at < 30_000 && new Error("busy"))
    const { job, callsOf } = serviceJob(rule, { adaptive: { classify } })
    expect([(yield* runCollecting(job, numbers(10))).succeeded, callsOf(0)]).toEqual([9, 1])
  })
})

describe("items that are always refused", () => {
  const refusing = (isBad, fields) => serviceJob(({ id }) => isBad(id) && http(503), fields).job

  test("fail though they come in a run, and the others go on", function* () {
    const job = refusing((id) => id >= 5 && id < 45, { concurrency: 4, retries: 0 })
    expect(yield* runCollecting(job, numbers(100))).toMatchObject({ succeeded: 60, failed: 40 })
    expect(yield* Clock.currentTimeMillis).toBeLessThan(30_000)
  })

  test("fail after a minute if they are the last, and at once when they are run again", function* () {
    const [job, options] = [refusing((id) => id >= 8, { concurrency: 1 }), { journal: join(scratch(), "journal.db") }]
    const { results } = yield* runCollecting(job, numbers(10), options)
    const first = yield* Clock.currentTimeMillis
    expect(results[9].error).toMatchObject({ status: 503, refusedAlone: true })
    expect(Math.floor(first / 20_000)).toBe(3)
    expect(yield* Batch.run(job, numbers(10), options)).toMatchObject({ skipped: 8, failed: 2 })
    expect((yield* Clock.currentTimeMillis) - first).toBeLessThan(2000)
  })

  test("are not seen in an outage that meets a batch of one, or items that failed without the flag", function* () {
    const downFor5Minutes = (from) => serviceJob(({ at }) => at < from + 300_000 && http(503)).job
    expect(yield* runCollecting(downFor5Minutes(0), [0])).toMatchObject({ succeeded: 1 })
    const [job, journal] = [downFor5Minutes(yield* Clock.currentTimeMillis), join(scratch(), "journal.db")]
    expect(yield* Batch.run(job, numbers(10), { journal, adaptive: false })).toMatchObject({ failed: 10 })
    expect(yield* Batch.run(job, numbers(10), { journal })).toMatchObject({ succeeded: 10 })
  })

  test("cost no good item its result in an outage", function* () {
    const { job } = serviceJob(({ id, at }) => (id % 2 === 0 || (at > 1000 && at < 100_000)) && http(503))
    expect(yield* runCollecting(job, numbers(100), { concurrency: 3 })).toMatchObject({ succeeded: 50, failed: 50 })
  })
})

test("concurrency is the ceiling, and a rate holds beside it", function* () {
  const { job, calls } = serviceJob(() => undefined)
  yield* runCollecting(job, numbers(150), { concurrency: 20, rate: { limit: 100, per: "1 second" } })
  expect(Math.max(...calls.map(({ busy }) => busy + 1))).toBe(20)
  expect(calls.filter(({ at }) => at < 1000)).toHaveLength(100)
})

describe("the run stops, and leaves the rest to resume,", () => {
  const stopAndResume = (rule, fields) =>
    Effect.gen(function* () {
      const options = { journal: join(scratch(), "journal.db") }
      const { job, calls } = serviceJob(rule, fields)
      const { message } = yield* Effect.flip(Batch.run(job, numbers(200), options))
      const at = yield* Clock.currentTimeMillis
      const resumed = yield* Batch.run(serviceJob(() => undefined).job, numbers(200), options)
      expect(resumed.succeeded + resumed.skipped).toBe(200)
      return { message, at, calls: calls.length, skipped: resumed.skipped }
    })

  test("after maxWait with no success", function* () {
    const { message, at, skipped } = yield* stopAndResume(({ id }) => id >= 30 && http(503))
    expect(message).toMatch(/^Stopped: .* for 10m \(last error: Error: HTTP 503\)\. Run it again later.*items left\.$/)
    expect([Math.round(at / 60_000), skipped]).toEqual([10, 30])
  })

  test("after maxWait with only passing errors", function* () {
    const { message } = yield* stopAndResume(() => http(500), { retries: 100, adaptive: { maxWait: "5 seconds" } })
    expect(message).toContain("no item has succeeded for 5s")
  })

  test("at once if the service asks for a longer pause", function* () {
    const { message, at } = yield* stopAndResume(() => http(429, { "retry-after": "3600" }))
    expect([message, at < 1000]).toEqual([expect.stringContaining("pause of 1h, and the run waits at most 10m"), true])
  })

  test("after a run of 401s", function* () {
    const { message, calls } = yield* stopAndResume(() => http(401))
    expect([message, calls < 40]).toEqual([expect.stringContaining("20 calls in a row got HTTP 401"), true])
  })

  test("when a service with a key stays down, but only after the other services' items", function* () {
    const adaptive = { key: (id) => (id % 2 ? "dead.example" : "live.example") }
    const { message, skipped } = yield* stopAndResume(({ id }) => id % 2 && { code: "ENOTFOUND" }, { adaptive })
    expect([message, skipped]).toEqual([expect.stringContaining("dead.example has accepted no call for 10m"), 100])
  })

  test("if classify gives no class", function* () {
    const { message } = yield* stopAndResume(() => http(400), { adaptive: { classify: () => "fatal" } })
    expect(message).toMatch(/^The job's adaptive.classify failed: .* got "fatal"$/)
  })
})

it.scopedLive("a run that gives up writes its files first, with every row in the table", () =>
  Effect.gen(function* () {
    const [out, table] = ["out.jsonl", "table.csv"].map((name) => join(scratch(), name))
    const { job } = serviceJob(({ id }) => id >= 5 && http(401))
    const { message } = yield* Effect.flip(Batch.run(job, numbers(200), { journal: false, out, table }))
    const linesOf = (file) => readFileSync(file, "utf8").trim().split("\n")
    expect(message).toContain("HTTP 401")
    expect(linesOf(out).filter((line) => line.includes("succeeded"))).toHaveLength(5)
    expect(linesOf(table)).toHaveLength(201)
  })
)

test("401s do not stop a run if others succeed between them, or the job calls them the item's own", function* () {
  const scattered = serviceJob(({ id }) => id % 3 === 0 && http(401))
  expect((yield* runCollecting(scattered.job, numbers(90), { concurrency: 4 })).failed).toBe(30)
  const own = serviceJob(() => http(401), { adaptive: { classify: () => "item" } })
  expect((yield* runCollecting(own.job, numbers(30))).failed).toBe(30)
})

test("a drain in a pause ends the run at once, and fails no item", function* () {
  const { job, calls } = serviceJob(({ id }) => id >= 5 && http(429, { "retry-after": "300" }))
  const source = yield* Cancellation.make()
  const run = yield* Effect.fork(runCollecting(job, numbers(100), { drain: source }))
  yield* until(() => calls.length > 0)
  yield* Effect.delay(Cancellation.cancel(source), 10_000)
  expect(yield* Fiber.join(run)).toMatchObject({ succeeded: 5, failed: 0, stopped: "drained" })
  expect(yield* Clock.currentTimeMillis).toBeLessThan(11_000)
})

it.live("progress tells of a pause and its reason", () =>
  Effect.gen(function* () {
    let pause
    const job = jobOf((id) => (pause ? id : Promise.reject(http(503))), { adaptive: true })
    yield* runCollecting(job, numbers(20), { onProgress: ({ activity }) => (pause ??= activity?.limit.pause) })
    expect(pause).toBe("the service refuses every call (HTTP 503)")
  })
)
