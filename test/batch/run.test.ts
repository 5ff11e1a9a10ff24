import { describe, expect, it } from "@effect/vitest"
import { Data, Effect, Exit, Fiber, Stream, TestClock } from "effect"
import { join } from "node:path"
import { Cancellation } from "taskwright"
import { Batch, Journal } from "taskwright/batch"
import { entriesOf, jobOf, numbers, runCollecting } from "../support/batch.js"
import { defectOf, turn, until, watchUnobserved } from "../support/effects.js"
import { scratch } from "../support/process.js"

class Boom extends Data.TaggedError("Boom") {}

const double = jobOf(async (n) => n * 2)
const journalPath = () => join(scratch(), "test.db")

describe("sources", () => {
  const sources = {
    array: () => numbers(1500),
    generator: function* () {
      yield* numbers(1500)
    },
    "async generator": async function* () {
      yield* numbers(1500)
    },
    Stream: () => Stream.fromIterable(numbers(1500))
  }
  for (const [name, source] of Object.entries(sources)) {
    it.effect(`runs every item of: ${name}`, () =>
      Effect.gen(function* () {
        const summary = yield* runCollecting(double, source())
        expect(summary).toMatchObject({ succeeded: 1500, failed: 0, total: 1500, stopped: undefined })
        expect(summary.results.map(({ index, value }) => [index, value])).toEqual(numbers(1500).map((n) => [n, n * 2]))
      })
    )
  }

  it.effect("reads a bounded way ahead of an endless source, and closes it", () =>
    Effect.gen(function* () {
      let pulled = 0
      let isClosed = false
      const endless = (function* () {
        try {
          while (true) yield pulled++
        } finally {
          isClosed = true
        }
      })()
      const summary = yield* runCollecting(
        jobOf(() => Effect.fail(new Boom())),
        endless,
        { maxFailures: 1 }
      )
      expect(summary.stopped).toBe("maxFailures")
      expect(pulled).toBeLessThanOrEqual(1024)
      expect(isClosed).toBe(true)
    })
  )

  it.effect("runs the items of a slow source as they come", () =>
    Effect.gen(function* () {
      const seen = []
      const source = (async function* () {
        yield "first"
        await Effect.runPromise(until(() => seen.length === 1))
        yield "second"
      })()
      yield* runCollecting(
        jobOf(async (item) => seen.push(item)),
        source
      )
      expect(seen).toEqual(["first", "second"])
    })
  )

  it.effect("fails with the source's own error, after recording what had been read", () =>
    Effect.gen(function* () {
      const journal = journalPath()
      const error = new Boom()
      const source = Stream.concat(Stream.make(1, 2), Stream.fail(error))
      expect(yield* Effect.flip(Batch.run(double, source, { journal }))).toBe(error)
      expect((yield* entriesOf(journal)).map(({ value }) => value)).toEqual([2, 4])
    })
  )

  it.effect("hands failures to Unobserved when it has nowhere else to put them", () =>
    Effect.gen(function* () {
      const source = Stream.concat(Stream.make("a"), Stream.fail(new Boom()))
      const { unobserved } = yield* watchUnobserved(
        Batch.run(
          jobOf(() => Effect.fail("lost?")),
          source,
          { journal: false }
        )
      )
      expect(unobserved.map(({ errors }) => errors)).toEqual([["Error: lost?"]])
    })
  )
})

describe("limits", () => {
  it.effect("runs `concurrency` items at once, the option winning over the job", () =>
    Effect.gen(function* () {
      for (const [options, expected] of [
        [{}, 3],
        [{ concurrency: 5 }, 5]
      ]) {
        let [running, most] = [0, 0]
        const run = () =>
          Effect.sync(() => (most = Math.max(most, ++running))).pipe(
            Effect.zipRight(turn),
            Effect.tap(() => running--)
          )
        yield* runCollecting(jobOf(run, { concurrency: 3 }), numbers(40), options)
        expect(most).toBe(expected)
      }
    })
  )

  it.effect("holds attempts to the rate, retries included", () =>
    Effect.gen(function* () {
      const starts = []
      const run = (n, { attempt }) =>
        Effect.flatMap(TestClock.currentTimeMillis, (now) => {
          starts.push(now)
          return n === 0 && attempt === 1 ? Effect.fail(new Boom()) : Effect.void
        })
      const options = { retries: 1, rate: { limit: 2, per: "1 second" } }
      const fiber = yield* Effect.fork(runCollecting(jobOf(run), numbers(4), options))
      yield* until(() => starts.length === 2)
      yield* TestClock.adjust("2 seconds")
      expect((yield* Fiber.join(fiber)).succeeded).toBe(4)
      expect(starts).toEqual([0, 0, 1000, 1000, 2000])
    })
  )

  it.effect("starts no more items at maxFailures, as a count or a share", () =>
    Effect.gen(function* () {
      const odd = jobOf(async (n) => n % 2 === 1 && Promise.reject(new Error("odd")), { concurrency: 1 })
      expect(yield* runCollecting(odd, numbers(200), { maxFailures: 3 })).toMatchObject({
        succeeded: 3,
        failed: 3,
        stopped: "maxFailures"
      })
      expect(yield* runCollecting(odd, numbers(200), { maxFailures: "10%" })).toMatchObject({ failed: 20 })
      const unsized = numbers(5000).values()
      expect(yield* runCollecting(odd, unsized, { maxFailures: "10%" })).toMatchObject({ failed: 10 })
      expect(yield* runCollecting(odd, numbers(200), { maxFailures: "51%" })).toMatchObject({
        failed: 100,
        stopped: undefined
      })
    })
  )

  it.effect("refuses a bad option, naming it", () =>
    Effect.gen(function* () {
      const bad = {
        concurrency: 0,
        retries: -1,
        timeout: -1,
        maxFailures: "0%",
        rate: { limit: 0, per: 1 },
        journal: ""
      }
      for (const [name, value] of Object.entries(bad)) {
        const defect = yield* defectOf(Batch.run(double, [1], { journal: false, [name]: value }))
        expect(defect.message).toContain(`Expected \`${name}`)
      }
    })
  )
})

describe("stopping", () => {
  /** A job whose items from 2 on wait for the gate. */
  const gated = () => {
    const gate = Effect.unsafeMakeLatch()
    const log = []
    const run = (n, { signal }) =>
      Effect.suspend(() => {
        log.push(`start ${n}`)
        signal.addEventListener("abort", () => log.push(`abort ${n}`))
        return n < 2 ? Effect.void : gate.await
      })
    return { gate, log, job: jobOf(run, { concurrency: 2 }), whenBusy: until(() => log.length === 4) }
  }

  it.scoped("draining lets the running items finish and starts no more", () =>
    Effect.gen(function* () {
      const { gate, log, job, whenBusy } = gated()
      const drain = yield* Cancellation.make()
      const fiber = yield* Effect.fork(runCollecting(job, numbers(10), { drain }))
      yield* whenBusy
      yield* Cancellation.cancel(drain)
      yield* gate.open
      expect(yield* Fiber.join(fiber)).toMatchObject({ succeeded: 4, interrupted: 0, stopped: "drained" })
      expect(log).toHaveLength(4)
    })
  )

  it.scoped("draining sends away the items that wait for the rate", () =>
    Effect.gen(function* () {
      const drain = yield* Cancellation.make()
      const job = jobOf(() => Cancellation.cancel(drain))
      const summary = yield* runCollecting(job, numbers(10), { drain, rate: { limit: 1, per: "1 hour" } })
      expect(summary).toMatchObject({ succeeded: 1, interrupted: 0, stopped: "drained" })
    })
  )

  it.scoped("draining does not wait for a silent source", () =>
    Effect.gen(function* () {
      const drain = yield* Cancellation.make()
      const summary = yield* runCollecting(
        jobOf(() => Cancellation.cancel(drain)),
        Stream.concat(Stream.make(1), Stream.never),
        { drain }
      )
      expect(summary).toMatchObject({ succeeded: 1, stopped: "drained" })
    })
  )

  for (const way of ["the token", "interruption"]) {
    it.scoped(`${way} aborts the running items, which run again next time`, () =>
      Effect.gen(function* () {
        const { gate, log, job, whenBusy } = gated()
        const journal = journalPath()
        const token = yield* Cancellation.make()
        const fiber = yield* Effect.fork(Batch.run(job, numbers(10), { journal, token }))
        yield* whenBusy
        if (way === "interruption") expect(Exit.isInterrupted(yield* Fiber.interrupt(fiber))).toBe(true)
        else {
          yield* Cancellation.cancel(token)
          expect(yield* Fiber.join(fiber)).toMatchObject({ succeeded: 2, interrupted: 2, stopped: "cancelled" })
        }
        expect(log.slice(4).sort()).toEqual(["abort 2", "abort 3"])
        expect(yield* Journal.status(journal)).toMatchObject({
          state: "stopped",
          succeeded: 2,
          interrupted: 2,
          pending: 6
        })
        yield* gate.open
        expect(yield* Batch.run(job, numbers(10), { journal })).toMatchObject({ skipped: 2, succeeded: 8 })
      })
    )
  }

  it.scoped("a token that is already cancelled runs nothing", () =>
    Effect.gen(function* () {
      const token = yield* Cancellation.make()
      yield* Cancellation.cancel(token)
      expect(yield* runCollecting(double, [1], { token })).toMatchObject({ succeeded: 0, stopped: "cancelled" })
    })
  )

  it.scoped("a cleanup that fails during cancelling goes to Unobserved with its item", () =>
    Effect.gen(function* () {
      const token = yield* Cancellation.make()
      const job = jobOf(() =>
        Effect.ensuring(Effect.zipRight(Cancellation.cancel(token), Effect.never), Effect.die("leak"))
      )
      const { exit, unobserved } = yield* watchUnobserved(runCollecting(job, ["a"], { token }))
      expect(exit.value).toMatchObject({ interrupted: 1 })
      expect(unobserved.flatMap(({ defects }) => defects)).toMatchObject([{ error: "leak", item: "a" }])
    })
  )

  it.effect("an item that interrupts itself is left for the next run, and the others go on", () =>
    Effect.gen(function* () {
      const summary = yield* runCollecting(
        jobOf((n) => (n === 1 ? Effect.interrupt : Effect.void)),
        numbers(3),
        { retries: 2 }
      )
      expect(summary.results.map(({ status, attempts }) => [status, attempts])).toEqual([
        ["succeeded", 1],
        ["interrupted", 1],
        ["succeeded", 1]
      ])
      expect(summary.firstInterrupted).toEqual([{ index: 1, item: "1" }])
    })
  )
})

describe("onResult", () => {
  it.effect("in order, holds a bounded number of results behind a slow item", () =>
    Effect.gen(function* () {
      const gate = Effect.unsafeMakeLatch()
      const delivered = []
      let started = 0
      const job = jobOf((n) => Effect.suspend(() => (started++, n === 0 ? gate.await : Effect.void)), {
        concurrency: 4
      })
      const onResult = ({ index }) => delivered.push(index)
      const fiber = yield* Effect.fork(Batch.run(job, numbers(3000), { journal: false, ordered: true, onResult }))
      yield* until(() => started >= 1028)
      yield* Effect.repeatN(turn, 10)
      expect([started, delivered]).toEqual([1028, []])
      yield* gate.open
      yield* Fiber.join(fiber)
      expect(delivered).toEqual(numbers(3000))
    })
  )

  it.scoped("in order, still gets the finished results when the run is cancelled", () =>
    Effect.gen(function* () {
      const token = yield* Cancellation.make()
      const delivered = []
      const run = (n) =>
        n === 1 ? Effect.void : Effect.zipRight(n === 2 ? Cancellation.cancel(token) : Effect.void, Effect.never)
      const onResult = ({ status }) => delivered.push(status)
      yield* Batch.run(jobOf(run), numbers(3), { journal: false, ordered: true, onResult, token, concurrency: 2 })
      expect(delivered).toEqual(["interrupted", "succeeded", "interrupted"])
    })
  )

  it.effect("that fails stops the run, and what it did not get is not recorded", () =>
    Effect.gen(function* () {
      const journal = journalPath()
      const error = new Boom()
      const onResult = ({ index }) => (index === 2 ? Effect.fail(error) : Effect.void)
      expect(yield* Effect.flip(Batch.run(double, numbers(50), { journal, onResult, ordered: true }))).toBe(error)
      const again = yield* runCollecting(double, numbers(4), { journal })
      expect(again.results.map(({ status }) => status)).toEqual(["skipped", "skipped", "succeeded", "succeeded"])
    })
  )
})
