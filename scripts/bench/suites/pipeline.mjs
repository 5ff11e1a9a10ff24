import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Pipeline } from "taskwright"
import { compare } from "../compare.mjs"

const options = { concurrency: 8 }
const items = Array.from({ length: 20_000 }, (_, index) => index)
const expected = items.reduce((total, item) => total + item + 3, 0)

const run = (summing) => async () => {
  const sum = await Effect.runPromise(summing)
  if (sum !== expected) throw new Error(`Expected a sum of ${expected}, got ${sum}`)
}

const staged = (body) =>
  Pipeline.stream(items, (input) => input.transform(body, options).transform(body, options).transform(body, options))

const chained = (body) => {
  const stage = Stream.mapEffect(body, { ...options, bufferSize: 64 })
  return Stream.fromIterable(items).pipe(stage, stage, stage)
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

const body = (item) => Effect.promise(async () => item + 1)

await compare("Pipeline, 3 ordered stages of concurrency 8, 20,000 items, Effect.promise body", {
  ours: run(Stream.runSum(staged(body))),
  peers: { "chained Stream.mapEffect": run(Stream.runSum(chained(body))) },
  bare: { "Effect.whileLoop on one fiber": run(bareLoop(body)) },
  items: items.length,
  rounds: 3,
  target: 10
})
