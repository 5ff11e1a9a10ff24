import type * as Effect from "effect/Effect"
import type { ErrorData } from "./errorData.js"

/** One item on its way to be run. Plain data, so it can cross to a thread or another machine. */
export interface WorkItem {
  /** Its position in the input, from 0. */
  readonly index: number
  /** Unique in its journal, and the same in every run. It may be any text. */
  readonly key: string
  /** The item before decoding. */
  readonly input: unknown
  /** The line of the input that it starts on. */
  readonly line?: number | undefined
}

/** How an item ended, as JSON data. An interrupted item has no result, and runs again next time. */
export type ItemResult =
  | { readonly status: "succeeded"; readonly attempts: number; readonly millis: number; readonly json: string }
  | { readonly status: "failed"; readonly attempts: number; readonly millis: number; readonly error: ErrorData }
  | { readonly status: "interrupted"; readonly attempts: number; readonly millis: number }

/** The limits on one item. */
export interface Limits {
  readonly retries: number
  readonly timeoutMillis: number | undefined
  /** Waited for before each attempt, outside the timeout. If it interrupts itself, so is the item. */
  readonly throttle?: ((attempt: number) => Effect.Effect<void>) | undefined
}

/**
 * One try at one item: decode, run under the timeout, encode. It gives the value as JSON text, or interrupts itself to
 * leave the item for the next run.
 */
export type Attempt = (
  item: WorkItem,
  attempt: number,
  timeoutMillis: number | undefined
) => Effect.Effect<string, ErrorData>

/** Every try at one item. Interrupting it cancels the item. */
export type RunItem<E = never> = (item: WorkItem, limits: Limits) => Effect.Effect<ItemResult, E>
