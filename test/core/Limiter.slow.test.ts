import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Limiter, Parallel } from "taskwright"
import { heapUsed, steadyGrowth } from "../support/heap.js"
import { kindsOfService, simulate } from "../support/simulation.js"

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

it.live.each(kindsOfService)("an adaptive limiter does well on twelve random services with %s", (kind) =>
  Effect.map(
    Effect.forEach(Parallel.range(1, 13), (seed) => simulate(kind, seed, 2000)),
    (runs) => {
      const speeds = runs.map(({ speed }) => speed).sort((a, b) => a - b)
      expect(speeds[6], "the median speed").toBeGreaterThan(0.85)
      expect(speeds[0], "the lowest speed").toBeGreaterThan(0.6)
      const refusals = runs.map(({ refused }) => refused).sort((a, b) => a - b)
      expect(refusals[6], "the median share refused").toBeLessThan(0.2)
      expect(refusals[11], "the highest share refused").toBeLessThan(0.4)
    }
  )
)
