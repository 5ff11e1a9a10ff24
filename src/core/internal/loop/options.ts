import type { Token } from "../token.js"

/** A loop's counts after an item has ended. */
export interface Progress {
  readonly succeeded: number
  readonly failed: number
  readonly running: number
  /** Known for arrays, sets, maps and ranges. */
  readonly total: number | undefined
}

/** What every loop takes. With a `token`, the error type gains `Cancelled`. */
export interface Options<T extends Token | undefined = Token | undefined> {
  /** The most items running at once. Default: 16. */
  readonly concurrency?: number | "unbounded" | undefined
  /** After a failure: start no more (`"drain"`, the default), also interrupt those running, or run every item. */
  readonly onFailure?: "drain" | "cancel" | "continue" | undefined
  /** Cancelling it interrupts the running items and starts no more. */
  readonly token?: T
  /** Called after each item, so keep it cheap. If it throws, the loop stops with that defect. */
  readonly onProgress?: ((progress: Progress) => void) | undefined
}

/** What the loops of `Parallel` take: the `Options` of every loop, and two that they share with `Effect.forEach`. */
export interface LoopOptions<T extends Token | undefined = Token | undefined> extends Omit<Options<T>, "concurrency"> {
  /** The most items running at once, or `"inherit"` for that of `Effect.withConcurrency`. Default: 16. */
  readonly concurrency?: number | "unbounded" | "inherit" | undefined
  /**
   * Sends the `Effect.request`s of the running items together, once each has made one or after 50 ms. `"inherit"`
   * follows `Effect.withRequestBatching`. Default: false.
   */
  readonly batching?: boolean | "inherit" | undefined
}

/** What `stream` takes beyond the options of every loop. */
export interface StreamOptions<T extends Token | undefined = Token | undefined> extends Options<T> {
  /** Emit in input order (the default), or as items finish. */
  readonly ordered?: boolean | undefined
  /** How many results may wait for the consumer, or for a slow earlier item. Default: the concurrency. */
  readonly buffer?: number | undefined
}

/** The names in `Options`, the token aside. */
export const optionNames: ReadonlyArray<string> = ["concurrency", "onFailure", "onProgress"]
