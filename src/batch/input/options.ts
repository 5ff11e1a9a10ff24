import * as Effect from "effect/Effect"
import { isEncoding } from "../../shared/decode.js"
import { describeValue } from "../../shared/describe.js"
import { badOption, oneOf, wholeNumber } from "../../shared/options.js"
import { formats, InputError, type Options } from "./model.js"

/** Whether an option is given that only a table has a use for. */
export const impliesTable = ({ delimiter, header, columns, headerRow }: Options): boolean =>
  header === false || (delimiter ?? columns ?? headerRow) !== undefined

const isListOfNames = (names: unknown): boolean =>
  Array.isArray(names) && names.length > 0 && names.every((name) => typeof name === "string")

/** An option outside its range is a defect. An unknown encoding is an error, since users type those. */
export const checkOptions = (options: Options): Effect.Effect<void, InputError> =>
  Effect.suspend(() => {
    const { format, delimiter, encoding, quote, dateOrder, decimal, header, headerRow, columns } = options
    if (format !== undefined) oneOf("format", format, formats)
    if (quote !== undefined) oneOf("quote", quote, ["double", "backslash", "none"])
    if (dateOrder !== undefined) oneOf("dateOrder", dateOrder, ["dmy", "mdy"])
    if (decimal !== undefined) oneOf("decimal", decimal, [".", ","])
    if (headerRow !== undefined) wholeNumber("headerRow", headerRow, 1)
    if (headerRow !== undefined && header === false) throw badOption("header", "true with `headerRow`", header)
    if (columns !== undefined && !isListOfNames(columns)) throw badOption("columns", "an array of names", columns)
    if (delimiter !== undefined && !/^[^"\r\n]$/u.test(delimiter)) {
      throw badOption("delimiter", "one character other than a quote or a line end", delimiter)
    }
    if (encoding === undefined || isEncoding(encoding)) return Effect.void
    const message = `there is no encoding named ${describeValue(encoding)}. Try utf-8, windows-1250 or shift_jis.`
    return Effect.fail(new InputError({ message }))
  })
