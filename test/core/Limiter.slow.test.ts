import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Limiter, Parallel } from "taskwright"
import { heapUsed, steadyGrowth } from "../support/heap.js"

it.live("keys leave the heap flat when each is used once", () =>
  Effect.gen(function* () {
    const limiter = yield* Limiter.make({ concurrency: 4, perKey: { concurrency: 1 } })
    const use = (from, to) => Parallel.forEach(Parallel.range(from, to), (key) => limiter.run(Effect.void, { key }))
    const heaps = yield* Effect.forEach(Parallel.range(0, 55_000, 5000), (from) =>
      Effect.map(use(from, from + 5000), heapUsed)
    )
    expect(steadyGrowth(heaps)).toBeLessThan(2_000_000)
    expect((yield* limiter.counts).keys).toBe(0)
  })
)
