import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { getEventListeners } from "node:events"
import { Cancellation, Parallel, Pipeline, Task, TaskGroup } from "taskwright"
import { turn } from "../support/effects.js"
import { heapUsed, steadyGrowth } from "../support/heap.js"

const inGroup = (body, options) => TaskGroup.run(Effect.gen(body), options)

describe("tasks", () => {
  it.live(
    "1,000,000 tasks through one group and one signal keep the heap flat and leave no listener",
    () =>
      Effect.gen(function* () {
        const { signal } = new AbortController()
        const heaps = []
        yield* inGroup(function* () {
          const token = yield* Cancellation.fromAbortSignal(signal)
          for (let count = 1; count <= 1_000_000; count++) {
            yield* Task.outcome(yield* Task.start(count % 50 === 0 ? Effect.fail("no") : Effect.void, { token }))
            if (count % 50_000 === 0) heaps.push(heapUsed())
            if (count % 10_000 === 0) yield* turn
          }
        }).pipe(Effect.scoped)
        expect(steadyGrowth(heaps)).toBeLessThan(3_000_000)
        expect(getEventListeners(signal, "abort")).toEqual([])
      }),
    300_000
  )

  it.live("a task that starts its successor 100,000 times keeps the heap flat", () =>
    Effect.gen(function* () {
      const heaps = []
      const generation = (count) =>
        Effect.suspend(() => {
          if (count % 9900 === 1000) heaps.push(heapUsed())
          return count === 100_000 ? Effect.void : Effect.asVoid(Task.start(generation(count + 1)))
        })
      yield* TaskGroup.run(generation(0))
      expect(steadyGrowth(heaps)).toBeLessThan(2_000_000)
    })
  )

  for (const [when, outcome] of Object.entries({
    succeeded: { _tag: "Succeeded", value: 100_000 },
    failed: { _tag: "Cancelled" }
  })) {
    it.live(`a chain of 100,000 continuations for when ${when}`, () =>
      inGroup(function* () {
        const source = yield* Task.completionSource()
        let last = source.task
        for (let link = 0; link < 100_000; link++) {
          last = yield* Task.continueWith(last, ({ value }) => Effect.succeed(value + 1), { when })
        }
        source.succeed(0)
        expect(yield* Task.outcome(last)).toEqual(outcome)
      })
    )
  }
})

it.live("a scoped group, and tasks started in an inner Scope, keep the heap flat", () =>
  Effect.gen(function* () {
    const group = yield* TaskGroup.make()
    const heaps = []
    for (let count = 1; count <= 40_000; count++) {
      yield* Task.join(yield* group.start(Effect.void))
      yield* Task.join(yield* Task.start(Effect.void))
      if (count % 4000 === 0) heaps.push(yield* Effect.map(turn, heapUsed))
    }
    expect(steadyGrowth(heaps)).toBeLessThan(3_000_000)
  }).pipe(Effect.scoped, TaskGroup.run)
)

describe("loops", () => {
  it.live("keep the heap flat over 10,000,000 items", () =>
    Effect.gen(function* () {
      const heaps = []
      yield* Parallel.forEach(Parallel.range(0, 10_000_000), (item) =>
        item % 990_000 === 99_999 ? Effect.sync(() => heaps.push(heapUsed())) : Effect.void
      )
      expect(steadyGrowth(heaps)).toBeLessThan(2_000_000)
    })
  )
})

describe("pipelines", () => {
  const through = (source, stages) => Stream.runDrain(Pipeline.stream(source, stages))

  it.live("keep the heap flat, with diverted failures too", () =>
    Effect.gen(function* () {
      const heaps = []
      const sample = (_, index) => Effect.sync(() => index % 40 === 39 && heaps.push(heapUsed()))
      yield* through(Parallel.range(0, 100_000), (items) =>
        items
          .transform((item) => (item % 2 ? Effect.fail("odd") : Effect.succeed(item)), {
            concurrency: 4,
            deadLetter: (letters) => letters.action(() => Effect.void)
          })
          .batch({ size: 100, maxWait: "1 hour" })
          .action(sample)
      )
      expect(steadyGrowth(heaps)).toBeLessThan(2_000_000)
    })
  )
})
