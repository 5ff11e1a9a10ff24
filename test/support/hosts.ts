import { Effect, Layer, ManagedRuntime } from "effect"
import { createRequire } from "node:module"
import { createRuntime } from "taskwright/promise"
import { turn } from "./effects.js"
import { inVirtualTime } from "./virtualTime.js"

const commonJs = createRequire(import.meta.url)("effect/Effect")
const managed = ManagedRuntime.make(Layer.empty)
const runtime = createRuntime()

/** Under `runSync` there is no event loop to wait for, so the fibers get many turns of the scheduler instead. */
const manyYields = Effect.repeatN(Effect.yieldNow(), 40)

const host = (name, Effect, run, isSync = false) => ({
  name,
  /** The copy of Effect to write the program in. */
  Effect,
  isSync,
  run: async (effect) => run(effect),
  inVirtualTime: async (effect) => run(inVirtualTime(effect, isSync ? manyYields : turn))
})

/** The ways in which applications run effects. */
export const hosts = [
  host("runPromise", Effect, Effect.runPromise),
  host("runSync", Effect, Effect.runSync, true),
  host("ManagedRuntime", Effect, (effect) => managed.runPromise(effect)),
  host("createRuntime", Effect, (effect) => runtime.run(effect)),
  host("CommonJS runPromise", commonJs, commonJs.runPromise),
  host("CommonJS runSync", commonJs, commonJs.runSync, true)
]
