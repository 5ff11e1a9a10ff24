// What the folders above may use of this one beyond its public modules. Users cannot import it.
export { call } from "./internal/call.js"
export { type Context } from "./internal/context.js"
export { NotCloneable, WorkerFailed } from "./internal/errors.js"
export { openWorkerPool, pathOf, type PoolOptions } from "./internal/pool.js"
export { type Work } from "./internal/protocol.js"
