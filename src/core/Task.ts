export { continueWhenAll, continueWhenAny, continueWith, type When } from "./internal/task/continue.js"
export { fromPromise } from "./internal/task/fromPromise.js"
export { metrics } from "./internal/task/metrics.js"
export type { ChildError, Status, Supervised, Task } from "./internal/task/model.js"
export {
  background,
  type CompletionSource,
  completionSource,
  lazy,
  type Options,
  start
} from "./internal/task/start.js"
export {
  cancel,
  type Harvest,
  harvest,
  join,
  outcome,
  status,
  whenAll,
  whenAny,
  whenEach
} from "./internal/task/wait.js"
