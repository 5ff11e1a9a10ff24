// What the two sides of a pool say to each other. Threads load this file, so it must not import Effect.
import type { MessagePort } from "node:worker_threads"
import type { Packed } from "./pack.js"

/** What a thread is started with. */
export interface Setup {
  readonly module: string
  readonly port: MessagePort
  /** Memory shared with this thread alone, indexed by `Cell`. */
  readonly cells: Int32Array
  /** The label of the least level that Effects log at. */
  readonly logLevel: string
  /** A module of ours to load in place of `module`. Its exports `open` and `close` get `data` at the start and end. */
  readonly lifecycle: { readonly wrapper: string; readonly data: unknown } | undefined
}

/** `claims` counts the chunk's items that have begun. `abort` is 0, or why the running item should end. */
export const Cell = { claims: 0, abort: 1 } as const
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
export interface Work {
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

/** How the items of one loop learn of each other's failures, breaks and stops. */
export interface LoopLink {
  readonly board: SharedArrayBuffer
  readonly onFailure: "drain" | "cancel" | "continue"
  readonly allowsExits: boolean
}

export interface Order {
  readonly work: Work
  readonly chunk: Chunk
  readonly loop: LoopLink | undefined
  /** The accumulator that a `fold` step starts from. */
  readonly initial: unknown
}

/** A loop's `work` holds its data, which may be large. So it is sent once, with a number that then stands for it. */
export type ToThread =
  | (Omit<Order, "work"> & {
      readonly type: "order"
      readonly work: Work | undefined
      readonly workId: number | undefined
    })
  | { readonly type: "forget"; readonly workId: number }
  | { readonly type: "abort" | "close" }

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

/** What an Effect logged. `entry` holds a `LogEntry`. */
export interface Log {
  readonly type: "log"
  readonly entry: Packed
}

export interface LogEntry {
  readonly level: string
  readonly message: ReadonlyArray<unknown>
  readonly annotations: Record<string, unknown>
  readonly raised: ReadonlyArray<{ readonly isDefect: boolean; readonly error: unknown }>
}

export type FromThread =
  | Report
  | Log
  | { readonly type: "ready"; readonly names: ReadonlyArray<string> }
  | { readonly type: "unready" | "unobserved"; readonly error: Packed }
