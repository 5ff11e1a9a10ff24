import { expect, it } from "@effect/vitest"
import { Chunk, Effect, FastCheck, Fiber, Stream } from "effect"
import { Cancellation } from "taskwright"
import { Query } from "taskwright/threads"
import { defectOf } from "../support/effects.js"
import * as work from "./fixtures/work.mjs"
import { numbers, numbersWith, open, poolForFile, reaches, sharedCells, watchedSource } from "./support.js"

const sharedPool = poolForFile()

const sum = { initial: () => 0, step: "add", combine: (left, right) => left + right }
const list = { initial: () => [], step: "append", combine: (left, right) => left.concat(right) }
const ascending = (values) => [...values].sort((a, b) => a - b)

const onArrays = {
  "map double": (values) => values.map(work.double),
  "filter isEven": (values) => values.filter(work.isEven),
  "filter isEvenLater": (values) => values.filter(work.isEven),
  "flatMap upTo": (values) => values.flatMap(work.upTo),
  "flatMap twice": (values) => values.flatMap((n) => [n, n]),
  "flatMap twiceLater": (values) => values.flatMap((n) => [n, n])
}

it.scopedLive("any chain of steps gives what the same steps give on an array, at every ending", () =>
  Effect.gen(function* () {
    const pool = yield* sharedPool
    const plan = FastCheck.tuple(
      FastCheck.nat(1500),
      FastCheck.array(FastCheck.constantFrom(...Object.keys(onArrays)), { maxLength: 4 }),
      FastCheck.boolean()
    )
    for (const [count, steps, isRange] of FastCheck.sample(plan, { seed: 9, numRuns: 30 })) {
      const expected = steps.reduce((values, step) => onArrays[step](values), numbers(count))
      const query = steps
        .map((step) => step.split(" "))
        .reduce(
          (query, [kind, name]) => query[kind](name),
          isRange ? Query.range(pool, 0, count) : Query.from(pool, numbers(count))
        )
      expect(yield* query.toArray()).toEqual(expected)
      expect(ascending(yield* query.toArray({ ordered: false }))).toEqual(ascending(expected))
      expect(Chunk.toArray(yield* Stream.runCollect(query.toStream()))).toEqual(expected)
      expect(yield* query.reduce(list)).toEqual(expected)
      const data = sharedCells()
      yield* query.forAll("addTo", { data })
      expect(data[0]).toBe(expected.reduce(work.add, 0))
    }
  })
)

it.scopedLive("runs an item's steps on one thread, each with its own data", () =>
  Effect.gen(function* () {
    const pool = yield* sharedPool
    const numbered = Query.range(pool, 0, 2000)
    expect(yield* numbered.map("tagWithThread").filter("isFromThisThread").toArray()).toHaveLength(2000)
    // A function could not come back between steps.
    expect(yield* numbered.map("keepFunction").map("indexOf").toArray()).toEqual(numbers(2000))
    expect(yield* Query.from(pool, [1, 2]).map("times", { data: 10 }).map("times", { data: -1 }).toArray()).toEqual([
      -10, -20
    ])
  })
)

it.scopedLive("reduces in the threads, and combines only partial results", () =>
  Effect.gen(function* () {
    const pool = yield* sharedPool
    let combined = 0
    const counting = { ...sum, combine: (left, right) => (combined++, left + right) }
    expect(yield* Query.range(pool, 1, 1_000_001).reduce(counting)).toBe(500_000_500_000)
    expect(combined).toBeLessThan(10_000)
    expect(yield* Query.from(pool, []).reduce(sum)).toBe(0)
  })
)

it.scopedLive("names the source's item and the step that failed, and drops that item's other values", () =>
  Effect.gen(function* () {
    const pool = yield* sharedPool
    const query = Query.from(pool, [1, 3, 5])
      .flatMap("upTo")
      .map("failAt", { data: [4] })
      .map("double")
    const seen = []
    const stream = query.toStream({ onFailure: "continue" })
    const streamed = Stream.runForEach(stream, (n) => Effect.sync(() => seen.push(n)))
    for (const ending of [streamed, query.toArray(), query.reduce(sum), query.forAll("echo")]) {
      const { failures } = yield* Effect.flip(ending)
      expect(failures).toMatchObject([{ name: "failAt", index: 1, item: 3, error: { message: "bad 4" } }])
      expect(failures[0].origin).toContain("query.test.ts")
    }
    expect(seen).toEqual([2, 10])
  })
)

it.scopedLive("never gives a sum with items missing", () =>
  Effect.gen(function* () {
    const pool = yield* sharedPool
    const dying = Query.from(pool, numbersWith(4000, { 2500: "exit" })).map("act")
    expect((yield* Effect.flip(dying.reduce(sum))).failures).toMatchObject([{ index: 2500, error: { reason: "exit" } }])
    const numbered = Query.range(pool, 0, 100)
    const { errors } = yield* Effect.flip(numbered.reduce({ ...sum, step: "keepFunction" }))
    expect(errors[0].path).toBe("result.f")
    expect((yield* Effect.flip(numbered.reduce({ ...sum, initial: () => () => 0 }))).errors[0].path).toBe("initial")
    expect((yield* defectOf(numbered.reduce({ ...sum, combine: () => null.field }))).defects).toMatchObject([
      { name: "combine" }
    ])
    expect((yield* defectOf(numbered.reduce({ ...sum, initial: () => null.field }))).defects[0].error.name).toBe(
      "TypeError"
    )
  })
)

it.scopedLive("refuses an unknown step, and a flatMap that gives no iterable", () =>
  Effect.gen(function* () {
    const query = Query.range(yield* open({ size: 1 }), 0, 5)
    expect((yield* defectOf(query.filter("nope").toArray())).message).toContain('got "nope"')
    expect((yield* defectOf(query.flatMap("double").toArray())).message).toContain(
      'needs an iterable from "double", got 0'
    )
    expect(() => Query.from([1], [1])).toThrow("a pool from Threads.pool")
  })
)

it.scopedLive("is cancelled by its token, a break, or a consumer that leaves", () =>
  Effect.gen(function* () {
    const pool = yield* sharedPool
    const token = yield* Cancellation.make()
    const data = sharedCells()
    const endless = yield* Effect.fork(Query.range(pool, 0, Infinity).map("gated", { data }).reduce(sum, { token }))
    yield* reaches(data, 0, 10_000)
    yield* Cancellation.cancel(token)
    expect((yield* Effect.flip(Fiber.join(endless)))._tag).toBe("Cancelled")

    const broken = yield* Query.from(pool, numbersWith(900, { 500: "break" })).forAll("act")
    expect(broken).toEqual({ completed: false, lowestBreak: 500 })

    const { seen, source } = watchedSource()
    const firstThree = yield* Stream.runCollect(Stream.take(Query.from(pool, source).filter("isEven").toStream(), 3))
    expect([Chunk.toArray(firstThree), seen.isClosed]).toEqual([[0, 2, 4], true])
  })
)
