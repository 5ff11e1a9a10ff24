import type * as Stream from "effect/Stream"
import { Readable } from "node:stream"
import { type Input, type InputError, type Options, type Row, TypeId } from "./input/model.js"
import { readRows } from "./input/read.js"

export { type Format, type Input, InputError, type Options, type Row } from "./input/model.js"

/**
 * The items of a file, as a source for `Batch.run`: CSV, TSV, JSON, JSON Lines or plain text, gzipped or not, a
 * workbook (.xlsx) or Parquet. It is read a piece at a time, as the batch needs items, and its columns are matched to
 * the job's input schema. The items of a folder or a glob are the paths of its files.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Batch, Input, Job } from "taskwright/batch"
 *
 * const job = Job.make({ name: "orders", run: async (row) => JSON.stringify(row).length })
 * await Effect.runPromise(Batch.run(job, Input.file("orders.xlsx", { sheet: "March" })))
 * ```
 */
export const file = (path: string, options: Options = {}): Input => ({
  [TypeId]: { from: path, options },
  name: path,
  path
})

/** Like `file`, for standard input. It can be read once. */
export const stdin = (options: Options = {}): Input => ({
  [TypeId]: { from: 0, options },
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
    from: () => (source instanceof Readable ? source : Readable.from(source, { highWaterMark: 1 })),
    options
  },
  name: options.name ?? "input",
  path: undefined
})

/**
 * The records of an input with their lines, to preview a file or to feed a loop. Values are shaped for `schema`, of any
 * kind that a job takes, but not yet checked by it. At a fault the Stream fails, after the records read so far.
 *
 * @example
 * ```ts
 * import { Console, Effect, Stream } from "effect"
 * import { Input } from "taskwright/batch"
 *
 * const preview = Stream.take(Input.rows(Input.file("orders.csv")), 3)
 * await Effect.runPromise(Stream.runForEach(preview, (row) => Console.log(row.line, row.value)))
 * ```
 */
export const rows = (input: Input, schema?: object): Stream.Stream<Row, InputError> => readRows(input, schema)
