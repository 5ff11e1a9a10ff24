import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Pipeline } from "taskwright"
import { compare } from "../compare.mjs"

const options = { concurrency: 8 }
const items = Array.from({ length: 100_000 }, (_, index) => index)
// The peer needs over a minute for them all, at a steady cost for each, so it is timed on a share and scaled up.
const sample = items.slice(0, 5000)

/** Times the summing of `part` as if it were all the items, and checks the sum. */
const run = (part, summing) => async () => {
  const start = performance.now()
  const sum = await Effect.runPromise(summing)
  const millis = ((performance.now() - start) * items.length) / part.length
  const expected = part.reduce((total, item) => total + item + 3, 0)
  if (sum !== expected) throw new Error(`Expected a sum of ${expected}, got ${sum}`)
  return { millis }
}

const staged = (body) =>
  Pipeline.stream(items, (input) => input.transform(body, options).transform(body, options).transform(body, options))

const chained = (body) => {
  const stage = Stream.mapEffect(body, { ...options, bufferSize: 64 })
  return Stream.fromIterable(sample).pipe(stage, stage, stage)
}

const bareLoop = (body) =>
  Effect.suspend(() => {
    let [position, sum] = [0, 0]
    const loop = Effect.whileLoop({
      while: () => position < items.length,
      body: () => Effect.flatMap(Effect.flatMap(body(items[position++]), body), body),
      step: (value) => (sum += value)
    })
    return Effect.map(loop, () => sum)
  })

for (const [name, body] of [
  ["Effect.sync", (item) => Effect.sync(() => item + 1)],
  ["Effect.promise", (item) => Effect.promise(async () => item + 1)]
]) {
  await compare(`Pipeline, 3 ordered stages of concurrency 8, 100,000 items, ${name} body`, {
    ours: run(items, Stream.runSum(staged(body))),
    peers: { "chained Stream.mapEffect (on 5,000)": run(sample, Stream.runSum(chained(body))) },
    bare: { "Effect.whileLoop on one fiber": run(items, bareLoop(body)) },
    items: items.length,
    rounds: 3,
    target: 10
  })
}
