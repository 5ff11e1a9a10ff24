import type * as Stream from "effect/Stream"
import { Readable } from "node:stream"
import { type Input, type InputError, type Options, type Row, TypeId } from "./input/model.js"
import { openFile } from "./input/open.js"
import { readRows } from "./input/read.js"

export { type Format, type Input, InputError, type Options, type Row } from "./input/model.js"

/**
 * The items of a CSV, TSV, JSON, JSON Lines or plain text file, as a source for `Batch.run`. The file is read a piece
 * at a time, as the batch needs items, and its columns are matched to the job's input schema.
 */
export const file = (path: string, options: Options = {}): Input => ({
  [TypeId]: { open: () => openFile(path), options },
  name: path,
  path
})

/** Like `file`, for standard input. It can be read once. */
export const stdin = (options: Options = {}): Input => ({
  [TypeId]: { open: () => process.stdin, options },
  name: "stdin",
  path: undefined
})

/**
 * Like `file`, for bytes from elsewhere: a Node stream, a response's body, an array of buffers. A stream can be read
 * once, and is closed afterwards. `name` is for messages, and its extension tells the format as a file's does.
 */
export const bytes = (
  source: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  options: Options & { readonly name?: string | undefined } = {}
): Input => ({
  [TypeId]: {
    open: () => (source instanceof Readable ? source : Readable.from(source, { highWaterMark: 1 })),
    options
  },
  name: options.name ?? "input",
  path: undefined
})

/**
 * The records of an input with their lines, to preview a file or to feed a loop. Values are shaped for `schema`, of any
 * kind that a job takes, but not yet checked by it. At a fault the Stream fails, after the records read so far.
 */
export const rows = (input: Input, schema?: object): Stream.Stream<Row, InputError> => readRows(input, schema)
