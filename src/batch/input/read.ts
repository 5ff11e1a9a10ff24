import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { hasProperty } from "effect/Predicate"
import * as Stream from "effect/Stream"
import { stat } from "node:fs/promises"
import { describeError, describeValue } from "../../shared/describe.js"
import { badOption, oneOf } from "../../shared/options.js"
import { printable } from "../../shared/text.js"
import { isEncoding } from "../../shared/decode.js"
import { type Columns, formats, type Input, InputError, type Options, type Row, TypeId } from "./model.js"
import { Parser } from "./parser.js"
import { shapeOf } from "./shapeOf.js"

/** The most bytes parsed at once, which bounds the rows held and the time that other work waits. */
const pieceSize = 16 * 1024

const reasons: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder. List its files, as with find, and give - as the input",
  EACCES: "permission denied"
}

const cannotRead = (input: Input, error: unknown): InputError => {
  const reason = (hasProperty(error, "code") && reasons[String(error.code)]) || describeError(error)
  return new InputError({ message: `cannot read ${printable(input.name)}: ${reason}.` })
}

const checkOptions = ({ format, delimiter, encoding }: Options): Effect.Effect<void, InputError> =>
  Effect.suspend(() => {
    if (format !== undefined) oneOf("format", format, formats)
    if (delimiter !== undefined && !/^[^"\r\n]$/u.test(delimiter)) {
      throw badOption("delimiter", "one character other than a quote or a line end", delimiter)
    }
    if (encoding === undefined || isEncoding(encoding)) return Effect.void
    const message = `there is no encoding named ${describeValue(encoding)}. Try utf-8, windows-1250 or shift_jis.`
    return Effect.fail(new InputError({ message }))
  })

/** Opens the input for the scope, and gives an effect that reads its next piece, or undefined at the end. */
const openPieces = (input: Input) =>
  Effect.gen(function* () {
    const fail = (error: unknown): InputError => cannotRead(input, error)
    // Destroying the stream, unlike returning its iterator, also ends a read that is waiting.
    const stream = yield* Effect.acquireRelease(Effect.try({ try: input[TypeId].open, catch: fail }), (stream) =>
      Effect.sync(() => stream.destroy())
    )
    const chunks: AsyncIterator<Uint8Array | string, undefined> = stream[Symbol.asyncIterator]()
    let held: Uint8Array = new Uint8Array()
    const next = async (): Promise<Uint8Array | undefined> => {
      while (held.length === 0) {
        const { done, value } = await chunks.next()
        if (done) return undefined
        held = typeof value === "string" ? Buffer.from(value) : value
      }
      const piece = held.subarray(0, pieceSize)
      held = held.subarray(pieceSize)
      return piece
    }
    return Effect.tryPromise({ try: next, catch: fail })
  })

/**
 * The records of `input`, shaped for `schema`: a job's input schema of any kind, if it has one. For a table,
 * `onColumns` is called once, before the first row.
 */
export const readRows = (
  input: Input,
  schema?: unknown,
  onColumns?: (columns: Columns) => void
): Stream.Stream<Row, InputError> =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      const { options } = input[TypeId]
      yield* checkOptions(options)
      const parser = new Parser(input, shapeOf(schema), onColumns)
      const nextPiece = yield* openPieces(input)
      let ending: Option.Option<InputError> | undefined
      const pull = Effect.gen(function* () {
        if (ending) return yield* Effect.fail(ending)
        const piece = yield* Effect.mapError(nextPiece, Option.some)
        const { rows, notices, error } = parser.feed(piece)
        for (const notice of notices) {
          if (options.onNotice) options.onNotice(notice)
          else yield* Effect.logWarning(notice)
        }
        if (error || piece === undefined) ending = Option.fromNullable(error)
        return Chunk.unsafeFromArray(rows)
      })
      return Stream.repeatEffectChunkOption(pull)
    })
  )

const sampleSize = 256 * 1024

const occurrences = (bytes: Uint8Array, byte: number): number => {
  let count = 0
  for (let at = bytes.indexOf(byte); at >= 0; at = bytes.indexOf(byte, at + 1)) count++
  return count
}

/**
 * How many records `input` holds, for a progress bar: exact for a small file, and for a large one its count of line
 * ends scaled by what its start shows. Undefined unless it is a regular file that can be read.
 */
export const estimateRows = (input: Input, schema?: unknown): Effect.Effect<number | undefined> =>
  Effect.gen(function* () {
    const stats = yield* Effect.tryPromise(() => stat(input.path ?? ""))
    if (!stats.isFile()) return undefined
    yield* checkOptions(input[TypeId].options)
    const separator = input[TypeId].options.format === "null" ? 0 : 0x0a
    const parser = new Parser(input, shapeOf(schema))
    const nextPiece = yield* openPieces(input)
    const sample = { bytes: 0, rows: 0, separators: 0 }
    while (sample.bytes < sampleSize || sample.rows === 0) {
      const piece = yield* nextPiece
      const { rows, error } = parser.feed(piece)
      sample.rows += rows.length
      if (error) return undefined
      if (piece === undefined) return sample.rows
      sample.bytes += piece.length
      sample.separators += occurrences(piece, separator)
    }
    if (sample.separators * 2 < sample.rows) return Math.round((sample.rows * stats.size) / sample.bytes)
    let later = 0
    for (let piece = yield* nextPiece; piece; piece = yield* nextPiece) later += occurrences(piece, separator)
    // A header or a title is no reason to scale.
    const rowsPerLine = sample.separators - sample.rows < 10 ? 1 : sample.rows / sample.separators
    return sample.rows + Math.round(later * rowsPerLine)
  }).pipe(
    Effect.scoped,
    Effect.orElseSucceed(() => undefined)
  )
