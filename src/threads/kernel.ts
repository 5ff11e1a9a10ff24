// What the folders above may use of this one beyond its public modules. Users cannot import it.

// A pool's bare threads. Given a `Wrapper`, they load that module of ours in place of the user's.
export { openWorkerPool, pathOf } from "./internal/pool.js"
// One of those threads, held for as many calls as its holder likes.
export { type CallOnThread, withThread } from "./internal/lease.js"
export type { Steps } from "./internal/types.js"
