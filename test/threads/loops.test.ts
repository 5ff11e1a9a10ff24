import { describe, expect, it } from "@effect/vitest"
import { Chunk, Effect, FastCheck, Fiber, Stream } from "effect"
import { readFileSync } from "node:fs"
import { Parallel } from "taskwright"
import { defectOf, watchUnobserved } from "../support/effects.js"
import { numbers, numbersWith, open, poolForFile, reaches, sharedCells, watchedSource } from "./support.js"

const sharedPool = poolForFile()

const tpl = JSON.parse(readFileSync(new URL("../data/tpl-behaviour.json", import.meta.url), "utf8")).loops
const recorded = (given) => tpl.find((row) => row.given.startsWith(given)).then

describe("map", () => {
  it.scopedLive("gives values in input order from every kind of source", () =>
    Effect.gen(function* () {
      const pool = yield* sharedPool
      const list = numbers(20_000)
      async function* later() {
        yield* list
      }
      for (const source of [
        list,
        new Set(list),
        list.values(),
        later(),
        Stream.range(0, 19_999),
        Parallel.range(0, 20_000)
      ]) {
        expect(yield* pool.map("double", source)).toEqual(list.map((n) => n * 2))
      }
      expect(yield* pool.map("indexOf", list)).toEqual(list)
      expect(yield* pool.map("double", [])).toEqual([])
      expect(yield* pool.map("echo", [undefined, null])).toEqual([undefined, null])
    })
  )

  it.scopedLive("names the single item that failed in a chunk", () =>
    Effect.gen(function* () {
      const pool = yield* sharedPool
      const data = sharedCells(10_000)
      const items = numbersWith(10_000, { 4321: "fail", 9000: "fail" })
      const { failures } = yield* Effect.flip(pool.map("act", items, { data, onFailure: "continue" }))
      expect(failures).toMatchObject([
        { index: 4321, item: "fail", name: "act", error: { name: "RangeError", message: "bad 4321" } },
        { index: 9000 }
      ])
      expect(failures[0].origin).toContain("loops.test.ts")
      expect(data.every((runs) => runs === 1)).toBe(true)
    })
  )

  it.scopedLive("moves slow items out of a chunk that was sized for quick ones", () =>
    Effect.gen(function* () {
      const pool = yield* sharedPool
      // Neighbours that wait for each other would never end if they stayed in one chunk.
      const items = numbersWith(30_000, { 20_000: "meet", 20_001: "meet" })
      expect(yield* pool.map("meet", items, { data: { cells: sharedCells(), count: 2 } })).toEqual(items)
    })
  )

  it.scopedLive("sends its data to each thread once, however many chunks follow", () =>
    Effect.gen(function* () {
      const pool = yield* sharedPool
      let copies = 0
      const data = {
        get size() {
          return ++copies
        }
      }
      const loop = pool.map("double", numbers(300), { data, maxChunkSize: 10 })
      yield* Effect.all([loop, loop], { concurrency: 2 })
      expect(copies).toBeLessThanOrEqual(4)
    })
  )

  it.scopedLive("holds to its concurrency", () =>
    Effect.gen(function* () {
      const data = sharedCells()
      yield* (yield* open({ size: 3 })).map("overlap", numbers(40), { data, concurrency: 1 })
      expect(data[1]).toBe(1)
    })
  )

  it.scopedLive("shares the pool with other callers while it runs", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const data = sharedCells()
      const endless = yield* Effect.fork(pool.for("gated", 0, Infinity, { data }))
      yield* reaches(data, 0, 1000)
      expect(yield* pool.map("double", [1, 2, 3])).toEqual([2, 4, 6])
      yield* Fiber.interrupt(endless)
    })
  )

  it.scopedLive("pulls lazily and closes the source", () =>
    Effect.gen(function* () {
      const { seen, source } = watchedSource()
      yield* Effect.flip((yield* sharedPool).map("failAt", source, { data: [0, 1] }))
      expect(seen.pulled).toBeLessThanOrEqual(2)
      expect(seen.isClosed).toBe(true)
    })
  )

  it.scopedLive("runs what it had pulled when the source fails, and keeps both failures", () =>
    Effect.gen(function* () {
      const source = Stream.concat(Stream.range(0, 999), Stream.fail("no more"))
      const data = sharedCells(1000)
      const { failures } = yield* Effect.flip((yield* sharedPool).map("act", source, { data }))
      expect(failures).toMatchObject([{ error: "no more", name: "source" }])
      expect(data.every((runs) => runs === 1)).toBe(true)
    })
  )

  it.scopedLive("reports progress for each item, and stops if that throws", () =>
    Effect.gen(function* () {
      const pool = yield* sharedPool
      const seen = []
      yield* pool.settle("failAt", numbers(3000), { data: [7], onProgress: (progress) => seen.push(progress) })
      expect(seen.map(({ succeeded, failed }) => succeeded + failed - 1)).toEqual(numbers(3000))
      expect(seen.at(-1)).toEqual({ succeeded: 2999, failed: 1, running: 0, total: 3000 })
      expect(Math.max(...seen.map(({ running }) => running))).toBeLessThanOrEqual(2)
      const broken = yield* defectOf(pool.for("double", 0, Infinity, { onProgress: () => null.field }))
      expect(broken.defects).toMatchObject([{ name: "onProgress" }])
    })
  )

  it.scopedLive("fails the item whose `transfer` throws", () =>
    Effect.gen(function* () {
      const outcomes = yield* (yield* sharedPool).settle("echo", [1, null], { transfer: (item) => (item.field, []) })
      expect(outcomes.map((outcome) => outcome._tag)).toEqual(["Succeeded", "Died"])
    })
  )
})

describe("after a failure", () => {
  it.scopedLive("drains as TPL does", () =>
    Effect.gen(function* () {
      const cells = sharedCells()
      const loop = (yield* open({ size: 4 })).for("failTogether", 0, 100, { data: { cells, count: 4 } })
      const { errors } = yield* Effect.flip(loop)
      expect({ started: cells[0], errors: errors.length, sawIsExceptional: cells[1] }).toEqual(recorded("100 items"))
    })
  )

  it.scopedLive("cancels the running items when asked to", () =>
    Effect.gen(function* () {
      const data = sharedCells()
      const items = ["failOnceOtherRuns", "sleep", "sleep"]
      const outcomes = yield* (yield* sharedPool).settle("untilAborted", items, { data, onFailure: "cancel" })
      expect(outcomes.map((outcome) => outcome._tag)).toEqual(["Failed", "Cancelled", "Cancelled"])
      expect([data[0], data[1]]).toEqual([1, 2])
    })
  )

  it.scopedLive("accounts for every item exactly once, whatever the options", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 3 })
      const plan = FastCheck.record({
        count: FastCheck.integer({ min: 0, max: 3000 }),
        bad: FastCheck.uniqueArray(FastCheck.nat(3000), { maxLength: 5 }),
        onFailure: FastCheck.constantFrom("drain", "cancel", "continue"),
        concurrency: FastCheck.integer({ min: 1, max: 4 }),
        maxChunkSize: FastCheck.constantFrom(undefined, 7, 100)
      })
      for (const { count, bad, ...options } of FastCheck.sample(plan, { seed: 4, numRuns: 60 })) {
        const items = numbers(count).map((n) => (bad.includes(n) ? "fail" : n))
        const data = sharedCells(count)
        const { exit, unobserved } = yield* watchUnobserved(pool.settle("act", items, { ...options, data }))
        const firstBad = options.onFailure === "continue" ? Infinity : Math.min(...bad.filter((n) => n < count))
        const isRight = (outcome, n) => {
          if (outcome._tag === "Succeeded") return outcome.value === n && data[n] === 1
          if (outcome._tag === "Failed") return outcome.error.message === `bad ${n}` && data[n] === 1
          if (options.onFailure === "drain") return n > firstBad && data[n] === 0
          return firstBad < count && data[n] <= 1 && (data[n] === 0 || items[n] !== "fail")
        }
        expect(exit.value).toHaveLength(count)
        expect([exit.value.findIndex((outcome, n) => !isRight(outcome, n)), unobserved]).toEqual([-1, []])
      }
    })
  )
})

describe("for and forEach", () => {
  it.scopedLive("break across threads: every lower index runs, and the lowest wins", () =>
    Effect.gen(function* () {
      const pool = yield* sharedPool
      for (const scale of [1, 1000]) {
        const data = { cells: sharedCells(100 * scale), at: [15, 40, 70].map((n) => n * scale) }
        const { completed, lowestBreak } = yield* pool.for("breakAt", 0, 100 * scale, { data })
        const allBelowRan = data.cells.subarray(0, lowestBreak).every((runs) => runs === 1)
        expect({ completed, lowestBreak: lowestBreak / scale, allBelowRan }).toEqual(recorded("0..99, break"))
      }
    })
  )

  it.scopedLive("stop in the middle of a chunk", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const data = sharedCells(5000)
      expect(yield* pool.forEach("act", numbersWith(5000, { 3000: "stop" }), { data })).toEqual(recorded("0..99, stop"))
      expect(data.lastIndexOf(1)).toBe(3000)
    })
  )

  it.scopedLive("refuse a break after a stop, and a break under map", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      expect((yield* defectOf(pool.forEach("act", ["stopThenBreak"]))).message).toContain("use one or the other")
      expect((yield* defectOf(pool.map("act", ["break"]))).message).toContain("only under forEach")
    })
  )

  it.scopedLive("count with a step, name a failed number, and leave its result in the thread", () =>
    Effect.gen(function* () {
      const pool = yield* sharedPool
      const data = sharedCells()
      expect(yield* pool.for("addTo", 5, 2, { data })).toEqual({ completed: true, lowestBreak: null })
      yield* pool.for("addTo", 10, 0, { data, step: -3 })
      expect(data[0]).toBe(10 + 7 + 4 + 1)
      const { failures } = yield* Effect.flip(pool.for("failAt", 100, Infinity, { data: [50_100], step: 2 }))
      expect(failures).toMatchObject([{ index: 25_000, item: 50_100 }])
      expect((yield* pool.forEach("act", ["uncloneable"])).completed).toBe(true)
    })
  )
})

describe("stream", () => {
  it.scopedLive("emits in order, and fails after the values before the failure", () =>
    Effect.gen(function* () {
      const seen = []
      const stream = (yield* sharedPool).stream("failAt", numbers(9000), { data: [5000] })
      const { failures } = yield* Effect.flip(Stream.runForEach(stream, (n) => Effect.sync(() => seen.push(n))))
      expect([failures[0].index, seen.slice(0, 5000)]).toEqual([5000, numbers(5000)])
    })
  )

  it.scopedLive("lets quick items pass a slow one when unordered", () =>
    Effect.gen(function* () {
      const data = sharedCells()
      const stream = (yield* sharedPool).stream("gated", ["gate", 1, 2], { data, ordered: false })
      const seen = yield* Stream.runCollect(
        Stream.tap(stream, (item) => Effect.sync(() => item === 2 && Atomics.store(data, 1, 1)))
      )
      expect(Chunk.toArray(seen)).toEqual([1, 2, "gate"])
    })
  )

  it.scopedLive("runs a bounded way ahead, and closes the source when the consumer leaves", () =>
    Effect.gen(function* () {
      const pool = yield* sharedPool
      for (const buffer of [0, 10]) {
        const { seen, source } = watchedSource()
        const ahead = pool.stream("echo", source, { buffer }).pipe(
          Stream.mapEffect((n) => Effect.map(Effect.sleep(1), () => seen.pulled - n)),
          Stream.take(50)
        )
        expect(Math.max(...(yield* Stream.runCollect(ahead)))).toBeLessThanOrEqual(2 + buffer)
        expect(seen.isClosed).toBe(true)
      }
    })
  )

  it.scopedLive("emits finished values that share a chunk with an item that waits", () =>
    Effect.gen(function* () {
      const stream = (yield* open({ grace: 0 })).stream("act", numbersWith(3000, { 2000: "hang" }))
      expect(Chunk.toArray(yield* Stream.runCollect(Stream.take(stream, 2000)))).toEqual(numbers(2000))
    })
  )
})
