import { Effect } from "effect"
import { join } from "node:path"
import { Batch } from "taskwright/batch"
import { expect, it } from "vitest"
import { jobOf } from "../support/batch.js"
import { scratch } from "../support/process.js"

// More keys than a run finds in memory, so the oldest are in the journal's index. Over a hundred pairs hash alike.
const count = 1_100_000

function* upTo(last, ...more) {
  for (let number = 0; number < last; number++) yield number
  yield* more
}

it("tells each of over a million items from the others, within a run and on resuming", async () => {
  const journal = join(scratch(), "test.db")
  const repeats = [0, 40_000, 70_000, count - 1]
  const rerun = []
  const first = jobOf((item) => (item % 100_000 === 7 ? Promise.reject("no") : Promise.resolve(item)))
  const second = jobOf(async (item, { key }) => rerun.push([item, key.split("-")[1]]))

  expect(await Effect.runPromise(Batch.run(first, upTo(count, ...repeats), { journal }))).toMatchObject({
    succeeded: count - 11 + repeats.length,
    failed: 11,
    skipped: 0
  })
  const summary = await Effect.runPromise(Batch.run(second, upTo(count, ...repeats, ...repeats), { journal }))

  expect(summary).toMatchObject({ failed: 0, skipped: count - 11 + repeats.length })
  expect(rerun).toEqual([
    ...Array.from({ length: 11 }, (_, nth) => [nth * 100_000 + 7, undefined]),
    ...repeats.map((item) => [item, "3"])
  ])
}, 600_000)
