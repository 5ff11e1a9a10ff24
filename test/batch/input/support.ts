import { Effect, Stream } from "effect"
import { Input } from "taskwright/batch"

/** Everything that reading `input` gives: its rows, their values and problems, the notices, and the error if any. */
export const drain = async (makeInput, schema) => {
  const rows = []
  const notices = []
  const input = makeInput({ onNotice: (notice) => notices.push(notice) })
  const error = await Stream.runForEach(Input.rows(input, schema), (row) => Effect.sync(() => rows.push(row))).pipe(
    Effect.match({ onSuccess: () => undefined, onFailure: (error) => error }),
    Effect.runPromise
  )
  const values = rows.filter((row) => !row.problem).map((row) => row.value)
  const problems = rows.filter((row) => row.problem).map((row) => `${row.line}: ${row.problem}`)
  return { rows, values, problems, notices, error }
}

const inPieces = function* (content, size) {
  const bytes = Buffer.from(content)
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
}

/** Reads `content` as if from a file called `name`, `size` bytes at a time. */
export const read = (name, content, { schema, size = 65_536, ...options } = {}) =>
  drain((listening) => Input.bytes(inPieces(content, size), { name, ...listening, ...options }), schema)
