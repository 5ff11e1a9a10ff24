// What the folders above may use of this one beyond its public modules. Users cannot import it.
export { reportUnobserved, aggregate, handOver, unlessInterrupted, conclude } from "./internal/deliver.js"
export { flatten, errorOf, leavesOf, type Held, type Site, isAggregate } from "./internal/failure.js"
export * from "./internal/limiter/kernel.js"
export { AsyncContext } from "./internal/asyncContext.js"
export { sizeOf } from "./internal/loop/cursor.js"
export { Lane, type Loop, type Plan } from "./internal/loop/engine.js"
export { fiberLane } from "./internal/loop/fiberLane.js"
export {
  collect,
  concludeLoop,
  drainLoop,
  type Lanes,
  type Outline,
  runLoop,
  settleLoop,
  startLoop
} from "./internal/loop/run.js"
export { isReplaceable, SharedScheduler } from "./internal/loop/schedulers.js"
export { streamLoop } from "./internal/loop/stream.js"
export { isReader } from "./internal/monitor/reader.js"
export { withSpawner, type Spawner, type AnyFiber, interrupt } from "./internal/spawner.js"
export { answersAbort } from "./internal/abort.js"
export { type TaskState, taskState } from "./internal/task/state.js"
export { type Token, stateOf } from "./internal/token.js"
export { CurrentHandler } from "./internal/unobserved.js"
export { optionNames, type Options } from "./internal/loop/options.js"
export { foreignValue } from "./internal/ownEffect.js"
export { remind } from "./internal/reminders.js"
export { warnOfUnknownOptions } from "./internal/unknownOptions.js"
export { awaitFiber, Latch } from "./internal/waiting.js"
