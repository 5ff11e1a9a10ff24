import type { Transferable } from "node:worker_threads"

/** What an item of `forEach`, `for` or `forAll` can ask of its loop. Using both `break` and `stop` is a defect. */
export interface LoopControl {
  /** Starts no item after this one, on any thread. Every item before it still runs, and the lowest break wins. */
  readonly break: () => void
  /** Starts no more items, on any thread. Those running go on. */
  readonly stop: () => void
  /** Whether some item has failed. */
  readonly isExceptional: boolean
  /** Whether this item may as well return: the loop was stopped, cancelled, ended by a failure, or broken below it. */
  readonly shouldExit: boolean
}

/** The second argument of a worker's function. Import it with `import type`, so that the thread loads no Effect. */
export interface Context<out Data = unknown> {
  /** The item's position in its source; 0 under `run`. */
  readonly index: number
  /** The call's `data` option. Declaring its type here makes the option required. */
  readonly data: Data
  /** Aborts on cancellation or timeout. `aborted` and `throwIfAborted` also work in code that never yields. */
  readonly signal: AbortSignal
  /** Breaks, stops and the state of the loop. */
  readonly loop: LoopControl
  /** Moves these buffers to the caller along with this item's result, in place of copying them. */
  readonly transfer: (...buffers: ReadonlyArray<Transferable>) => void
}
