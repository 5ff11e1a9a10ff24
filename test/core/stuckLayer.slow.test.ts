import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Logger, Pool } from "effect"
import { Task, TaskGroup } from "taskwright"

it.live("a group warns of a Layer inside it that waits for a task, and of no task that merely outlives one", () =>
  Effect.gen(function* () {
    const logs = []
    const warned = yield* Effect.makeLatch()
    const logger = Logger.make(({ message }) => (logs.push(String(message)), warned.unsafeOpen()))
    const Connections = Context.GenericTag("Connections")
    const layer = Layer.scoped(Connections, Pool.make({ acquire: Effect.void, size: 1 }))
    const groupWith = (name, work) =>
      TaskGroup.run(Effect.provide(Effect.zipRight(Task.start(work, { name }), Effect.sleep(20)), layer))
    const hold = Effect.scoped(Effect.zipRight(Effect.flatMap(Connections, Pool.get), warned.await))
    yield* Effect.all([groupWith("bystander", warned.await), groupWith("holder", hold)], { concurrency: 2 }).pipe(
      Effect.provide(Logger.replace(Logger.defaultLogger, logger))
    )
    expect(logs).toEqual([expect.stringMatching(/A Layer inside a task group.*holder: running/s)])
  })
)
