import { parse } from "csv-parse/sync"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { buffer } from "node:stream/consumers"
import { decodeText } from "../../../internal/decode.js"
import { type Input, InputError, type Row, TypeId } from "./model.js"

const rowsIn = (text: string, input: Input): Array<Row> => {
  const format = input[TypeId].options.format ?? /\.(csv|jsonl)$/.exec(input.name)?.[1]
  if (format === "csv") return parse(text, { columns: true }).map((value, at) => ({ value, line: at + 2 }))
  return text
    .split(/\r?\n/)
    .flatMap((line, at) => (line === "" ? [] : [{ value: format === "jsonl" ? JSON.parse(line) : line, line: at + 1 }]))
}

/** The records of `input`, shaped for `schema`: a job's input schema of any kind, if it has one. */
export const readRows = (input: Input, _schema?: unknown): Stream.Stream<Row, InputError> =>
  Stream.fromIterableEffect(
    Effect.tryPromise({
      try: async () => rowsIn(decodeText(await buffer(input[TypeId].open()), input[TypeId].options), input),
      catch: (error) => new InputError({ message: `cannot read ${input.name}: ${(error as Error).message}` })
    })
  )

/** Roughly how many records `input` holds, for a progress bar. Undefined unless it is a regular file. */
export const estimateRows = (input: Input): Effect.Effect<number | undefined> =>
  input.path === undefined
    ? Effect.succeed(undefined)
    : Effect.orElseSucceed(Stream.runCount(readRows(input)), () => undefined)
