import { describeValue } from "../../shared/describe.js"
import { printable } from "../../shared/text.js"
import { parseJson, parseNumbersAsText } from "./exactJson.js"
import type { Row } from "./model.js"
import { isBlank, isRecord, setField } from "./reader.js"
import { isOpen, isScalar, looseName, type Shape } from "./shape.js"

/** Why a value cannot be what the schema wants. Thrown without a stack, as a file may hold a million of them. */
class Misfit {
  constructor(
    readonly reason: string,
    readonly path: ReadonlyArray<string> = []
  ) {}
}

/** Adds the field's name to a `Misfit` on its way up. */
export const inField = (name: string, error: unknown): unknown =>
  error instanceof Misfit ? new Misfit(error.reason, [name, ...error.path]) : error

/** The row for a value that `error` was thrown over. */
export const misfitRow = (value: unknown, line: number, error: unknown): Row => {
  if (!(error instanceof Misfit)) throw error
  const place = error.path.length > 0 ? `${printable(error.path.join("."), 80)}: ` : ""
  return { value, line, problem: place + error.reason }
}

const misfit = (text: string, reason: string): Misfit => new Misfit(`${describeValue(text, 60)} ${reason}`)

const decimal = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i

export const isNumeral = (text: string): boolean => decimal.test(text)

const toNumber = (text: string, commaIsDecimal: boolean): number => {
  if (commaIsDecimal && /^[+-]?[1-9]\d{0,2}\.\d{3}$/.test(text)) {
    throw misfit(text, "is ambiguous: in a file with semicolons the point may mark thousands. Drop it, or add a 0.")
  }
  // Spreadsheets that write semicolons do so because their decimal mark is a comma. Only 1,234 could be either.
  if (commaIsDecimal && /^[+-]?\d+,\d+$/.test(text) && !/^[+-]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    return toNumber(text.replace(",", "."), false)
  }
  if (!isNumeral(text)) {
    if (!/^[+-]?\d[\d.,'\s]*\d$/.test(text)) throw misfit(text, "is not a number")
    throw misfit(text, "is ambiguous as a number. Write it like 1234.5, with a decimal point and no thousands marks.")
  }
  const value = Number(text)
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value
  if (Number.isFinite(value) && (/[.e]/i.test(text) || String(value) === text)) return value
  throw misfit(text, "has more digits than a number can hold. Make the field a string in the schema.")
}

const truth = new Map(Object.entries({ true: true, yes: true, 1: true, false: false, no: false, 0: false }))

/** `new Date` reads 01/02/2024 the American way and 45323 as a year, so only forms with one meaning pass. */
const checkedDate = (text: string): string => {
  if (/^\d{4}-\d\d-\d\d(?:$|[T ])/.test(text) || /[a-z]{3}.* (?:GMT|UTC|[+-]\d{4})$/i.test(text)) return text
  throw misfit(text, "is ambiguous as a date. Write it like 2024-01-31 or 2024-01-31T09:30:00Z.")
}

/** Text as the value that `shape` wants. It stays text wherever text will do. Throws `Misfit`. */
export const fromText = (cell: string, shape: Shape, commaIsDecimal: boolean = false): unknown => {
  if (shape.text || isOpen(shape)) return cell
  const text = cell.trim()
  if (shape.words?.includes(cell)) return cell
  if (shape.words?.includes(text)) return text
  if (text === "") throw new Misfit("is empty")
  if ((shape.fields || shape.list) && (!isScalar(shape) || /^[[{]/.test(text))) {
    const value = parseJson(text)
    if (value instanceof SyntaxError) throw misfit(text, `is not JSON, like ${shape.list ? '["a","b"]' : '{"a":1}'}`)
    return fromJson(value, shape, text)
  }
  const flag = shape.boolean && !(shape.number && isNumeral(text)) ? truth.get(text.toLowerCase()) : undefined
  if (flag !== undefined) return flag
  if (shape.number && (!shape.date || isNumeral(text))) return toNumber(text, commaIsDecimal)
  if (shape.date) return checkedDate(text)
  if (shape.boolean) throw misfit(text, "is neither true nor false")
  return cell
}

/** The one key of `record` that is `name` but for case and spacing. */
const keyLike = (record: Record<string, unknown>, name: string, shape: Shape): string | undefined => {
  const wanted = looseName(name)
  const keys = Object.keys(record).filter(
    (key) => looseName(key) === wanted && !shape.fields!.some((field) => field.name === key)
  )
  if (keys.length > 1) throw new Misfit(`could be any of the keys ${describeValue(keys)}`)
  return keys[0]
}

const conform = (value: unknown, shape: Shape, spelled: () => unknown): unknown => {
  if (typeof value === "string") return isScalar(shape) && !isBlank(value) ? fromText(value, shape) : value
  if (typeof value === "number") return (shape.text || shape.words) && !shape.number ? spelled() : value
  const { list, fields } = shape
  if (Array.isArray(value)) {
    return list ? value.map((one, at) => conform(one, list, () => (spelled() as Array<unknown>)[at])) : value
  }
  if (!fields || !isRecord(value)) return value
  const result = { ...value }
  for (const { name, shape: inner } of fields) {
    try {
      const key = Object.hasOwn(value, name) ? name : keyLike(value, name, shape)
      if (key === undefined) continue
      if (key !== name) delete result[key]
      const field = conform(value[key], inner, () => (spelled() as Record<string, unknown>)[key])
      setField(result, name, field)
    } catch (error) {
      throw inField(name, error)
    }
  }
  return result
}

/**
 * Parsed JSON with its keys matched to the shape's fields, and numbers and text turned into each other where the shape
 * asks. A number becomes the digits it has in `source`, where `value` is the whole or the field `key`. Throws `Misfit`.
 */
export const fromJson = (value: unknown, shape: Shape, source: string, key?: string): unknown => {
  let spelled: unknown
  return conform(value, shape, () => {
    spelled ??= parseNumbersAsText(source)
    return key === undefined ? spelled : (spelled as Record<string, unknown>)[key]
  })
}
