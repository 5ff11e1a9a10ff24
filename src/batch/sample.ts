import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Columns, Input, InputError } from "./input/model.js"
import { readRows } from "./input/read.js"

/** The start of an input, as a job with no schema would get it. */
export interface Sample {
  readonly items: ReadonlyArray<unknown>
  /** Undefined unless it is a table. */
  readonly columns: Columns | undefined
}

/** Reads the first `count` records, and leaves out those that cannot be items. */
export const sampleInput = (input: Input, count: number): Effect.Effect<Sample, InputError> =>
  Effect.gen(function* () {
    let columns: Columns | undefined
    const rows = yield* Stream.runCollect(
      Stream.take(
        readRows(input, undefined, (found) => (columns = found)),
        count
      )
    )
    return { items: [...rows].filter(({ problem }) => problem === undefined).map(({ value }) => value), columns }
  })
