import * as Data from "effect/Data"

/** The input cannot be read at all, or no further. The message names the file, the line, the cause and the fix. */
export class InputError extends Data.TaggedError("InputError")<{
  readonly message: string
  /** Counted from 1. Absent when the fault is not on a line, as with a missing file. */
  readonly line?: number
}> {}

export const formats = ["csv", "tsv", "json", "jsonl", "lines", "null"] as const

/** How a text is cut into items. `"null"` is text separated by NUL bytes, as `find -print0` writes it. */
export type Format = (typeof formats)[number]

/** Each option overrides a guess. */
export interface Options {
  /** By default taken from the file's extension, or else from its first lines. */
  readonly format?: Format | undefined
  /** The character between the cells of a table. By default a comma, semicolon, tab or bar, whichever fits. */
  readonly delimiter?: string | undefined
  /** Such as `"windows-1250"` or `"shift_jis"`. By default UTF-8, UTF-16 or Windows-1252, whichever fits. */
  readonly encoding?: string | undefined
  /** Told what the reader assumed or passed over: a code page, a title. By default that is logged as a warning. */
  readonly onNotice?: ((message: string) => void) | undefined
}

/** The part of a Node stream that is used, so that the public types need no Node types. */
interface Bytes extends AsyncIterable<Uint8Array | string> {
  destroy(): unknown
}

export const TypeId: unique symbol = Symbol.for("taskwright/Input")

/** Where a batch's items are read from. Nothing is opened until the batch runs. */
export interface Input {
  readonly [TypeId]: { readonly open: () => Bytes; readonly options: Options }
  /** What messages call it. */
  readonly name: string
  /** The file, if it is one. */
  readonly path: string | undefined
}

export const isInput = (value: unknown): value is Input =>
  typeof value === "object" && value !== null && TypeId in value

/** One record of the input. */
export interface Row {
  /** Plain JSON data for the schema to decode. With a `problem`, its cells as text, or `{ $unreadable: text }`. */
  readonly value: unknown
  /** The line it starts on, counted from 1. */
  readonly line: number
  /** Why this record cannot be an item, without its line. The records after it are unaffected. */
  readonly problem?: string
  /** For a file of a folder or a glob: a text that changes when the file does. It is part of the item's identity. */
  readonly revision?: string
  /** JSON data from which a table of results restores the input's own cells, where `value` has lost their form. */
  readonly cells?: unknown
}

/** A table's columns as plain JSON, which the journal keeps so that results can be written beside them. */
export interface Columns {
  /** As the header has them. */
  readonly names: ReadonlyArray<string>
  /** For each name, its key in an item and in `Row.cells`. The empty key stands for the item as a whole. */
  readonly keys: ReadonlyArray<string>
  /** Absent for a workbook, whose cells have types of their own. */
  readonly delimiter?: string | undefined
  readonly decimal?: "." | "," | undefined
}
