// What the two sides of a pool say to each other. Threads load this file, so it must not import Effect.
import type { MessagePort } from "node:worker_threads"
import type { Packed } from "./pack.js"

/**
 * A module of ours that threads load in place of the user's. Its export `open` is called first, with `data` and a
 * function that sends a message to the current caller. `receive` gets the answers. `close` is called last, even after
 * an `open` that was aborted or an item that would not end, unless the thread is dead or never yields.
 */
export interface Wrapper {
  readonly url: string
  readonly data: unknown
}

/** What a thread is started with. */
export interface Setup {
  readonly module: string
  readonly port: MessagePort
  /** Memory shared with this thread alone, indexed by `Cell`. */
  readonly cells: Int32Array
  /** The label of the least level that Effects log at. */
  readonly logLevel: string
  readonly wrapper: Wrapper | undefined
}

/**
 * `claims` counts the chunk's items that have begun. `abort` is 0, or why the running item should end. `heardAbort` is
 * set once the message to abort has arrived, which shows that the thread's event loop still turns.
 */
export const Cell = { claims: 0, abort: 1, heardAbort: 2 } as const
export const Abort = { cancelled: 1, timedOut: 2 } as const
/** Put in `claims` to take back the items that have not begun. */
export const revoked = 2 ** 30

/** One export to apply to each value. */
export interface Step {
  readonly kind: "map" | "filter" | "flatMap" | "fold"
  readonly name: string
  readonly data: unknown
}

/** What to do with each item, and what comes back: its one value, any number, nothing, or a chunk's accumulator. */
export interface Operation {
  readonly steps: ReadonlyArray<Step>
  readonly output: "value" | "values" | "nothing" | "partial"
}

/** Neighbouring items. Those of a range are not listed: the one at `index` is `from + index * step`. */
export interface Chunk {
  index: number
  count: number
  readonly items: Array<unknown> | { readonly from: number; readonly step: number }
}

export const itemAt = ({ index, items }: Chunk, position: number): unknown =>
  Array.isArray(items) ? items[position] : items.from + (index + position) * items.step

/** A copy of the part of a chunk from one position up to another. */
export const partOf = ({ index, items }: Chunk, from: number, to: number): Chunk => ({
  index: index + from,
  count: to - from,
  items: Array.isArray(items) ? items.slice(from, to) : items
})

/** How the items of one loop learn of each other's failures, breaks and stops. */
export interface SharedLoop {
  readonly memory: SharedArrayBuffer
  readonly onFailure: "drain" | "cancel" | "continue"
  readonly allowsExits: boolean
}

/** What a thread is sent to run. */
export interface ChunkOrder {
  readonly operation: Operation
  readonly chunk: Chunk
  readonly loop?: SharedLoop
  /** The accumulator that a `fold` step starts from. */
  readonly initial?: unknown
}

/** A loop's `operation` holds its data, which may be large. So it is sent once, with a number that then stands for it. */
export type ToThread =
  | (Omit<ChunkOrder, "operation"> & {
      readonly type: "order"
      readonly operation: Operation | undefined
      readonly operationId: number | undefined
    })
  | { readonly type: "forget"; readonly operationId: number }
  | { readonly type: "abort" | "close" }
  | { readonly type: "message"; readonly value: unknown }

/** One thing that an item raised. `thrown` is from plain code; `error` and `defect` are from an Effect. */
export type Raised =
  | { readonly kind: "thrown" | "error" | "defect"; readonly value: Packed }
  | { readonly kind: "notCloneable"; readonly path: string; readonly value: Packed }

/** News of a chunk's next items: `succeeded` of them did, and then one may have failed. */
export interface Report {
  readonly type: "report"
  readonly succeeded: number
  readonly values: ReadonlyArray<unknown>
  /** For the output `values`: how many of them each item gave. */
  readonly counts: ReadonlyArray<number>
  /** With nothing raised, the item ended because it was asked to. */
  readonly failure?: { readonly name: string | undefined; readonly raised: ReadonlyArray<Raised> }
  /** Set on a chunk's last report. */
  readonly end?: { readonly millis: number; readonly partial?: unknown }
}

/** What an Effect logged. */
export interface LogEntry {
  readonly level: string
  readonly message: ReadonlyArray<unknown>
  readonly annotations: Record<string, unknown>
}

export type FromThread =
  | Report
  | { readonly type: "log"; readonly entry: Packed; readonly raised: ReadonlyArray<Raised> }
  | { readonly type: "message"; readonly value: unknown }
  | { readonly type: "ready"; readonly names: ReadonlyArray<string> }
  | { readonly type: "unready" | "unobserved"; readonly error: Packed }
