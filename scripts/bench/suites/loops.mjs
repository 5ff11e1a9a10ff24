import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Effect4 from "effect4/Effect"
import { Parallel } from "taskwright"
import { compare, reportRatio } from "../compare.mjs"

const options = { concurrency: 64 }
const items = Array.from({ length: 100_000 }, (_, index) => index)
const run = (effect) => () => Effect.runPromise(effect)

const bareLoop = (body) =>
  Effect.suspend(() => {
    const values = []
    return Effect.whileLoop({
      while: () => values.length < items.length,
      body: () => body(items[values.length]),
      step: (value) => values.push(value)
    })
  })

const syncBody = (item) => Effect.sync(() => item * 2)

for (const [name, bodyIn, target] of [
  ["Effect.sync", (Effect) => (item) => Effect.sync(() => item * 2), 5],
  ["Effect.promise", (Effect) => (item) => Effect.promise(async () => item * 2), 3]
]) {
  const [body, body4] = [bodyIn(Effect), bodyIn(Effect4)]
  await compare(`Parallel.map, ${name} body`, {
    ours: run(Parallel.map(items, body, options)),
    peers: {
      "Effect.forEach": run(Effect.forEach(items, body, options)),
      "Effect 4's forEach, on Effect 4": () => Effect4.runPromise(Effect4.forEach(items, body4, options))
    },
    bare: { "Effect.whileLoop on one fiber": run(bareLoop(body)) },
    items: items.length,
    rounds: 7,
    rehearse: true,
    target
  })
}

const fewer = items.slice(0, 20_000)
await compare("Parallel.stream, ordered", {
  ours: run(Stream.runDrain(Parallel.stream(fewer, syncBody, options))),
  peers: {
    "Stream.mapEffect": run(
      Stream.runDrain(Stream.mapEffect(Stream.fromIterable(fewer), syncBody, { ...options, bufferSize: 64 }))
    )
  },
  items: fewer.length,
  rounds: 3,
  target: 20
})

const heaps = []
const sample = (item) =>
  Effect.sync(() => {
    if (item % 1_000_000 !== 999_999) return
    globalThis.gc()
    heaps.push(process.memoryUsage().heapUsed)
  })
await run(Parallel.forEach(Parallel.range(0, 10_000_000), sample, options))()
console.log("Parallel.forEach over 10,000,000 lazy items")
reportRatio(
  "heap at each million against the first",
  heaps.slice(1).map((heap) => heap / heaps[0]),
  { atMost: 1.1 }
)
