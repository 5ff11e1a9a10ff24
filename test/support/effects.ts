import { Cause, Effect, Exit } from "effect"
import { Unobserved } from "taskwright"

/** Runs `effect` and gives its exit, with every aggregate that reached `Unobserved` meanwhile (and later). */
export const watchUnobserved = (effect) =>
  Effect.suspend(() => {
    const unobserved = []
    return Effect.exit(effect).pipe(
      Effect.provide(Unobserved.layer((failure) => Effect.sync(() => unobserved.push(failure)))),
      Effect.map((exit) => ({ exit, unobserved }))
    )
  })

/** The defect that `effect` dies with. */
export const defectOf = (effect) =>
  Effect.map(Effect.exit(effect), (exit) => {
    const [defect] = Exit.isFailure(exit) ? Cause.defects(exit.cause) : []
    if (defect === undefined) throw new Error(`Expected a defect, got ${JSON.stringify(exit)}`)
    return defect
  })

/** Yields until `condition()` holds. */
export const until = (condition) =>
  Effect.suspend(() => (condition() ? Effect.void : Effect.zipRight(turn, until(condition))))

/** One turn of the event loop, in which every fiber that can run does. */
export const turn = Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))

export const heapUsed = () => {
  globalThis.gc()
  return process.memoryUsage().heapUsed
}
