import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { Task, TaskGroup } from "taskwright"
import { compare } from "../compare.mjs"

const items = 50_000
const work = Effect.sync(() => 1)
const repeat = (start, join) =>
  Effect.gen(function* () {
    for (let index = 0; index < items; index++) yield* join(yield* start(work))
  })

await compare("Task.start + Task.join, origin included (at most 1.5x the cost is 0.667x the speed)", {
  ours: () => Effect.runPromise(TaskGroup.run(repeat(Task.start, Task.join))),
  peers: { "Effect.fork + Fiber.join": () => Effect.runPromise(repeat(Effect.fork, Fiber.join)) },
  bare: { "Effect.fork + Fiber.await": () => Effect.runPromise(repeat(Effect.fork, Fiber.await)) },
  items,
  rounds: 11,
  target: 1 / 1.5
})
