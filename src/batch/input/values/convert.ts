import { describeValue } from "../../../shared/describe.js"
import { parseJson, parseNumbersAsText } from "./exactJson.js"
import type { Options } from "../model.js"
import { isBlank, isRecord, setField } from "../reader.js"
import { toIsoDate } from "./dates.js"
import { inField, Misfit, misfit } from "./misfit.js"
import { isNumeral, toNumber } from "./numbers.js"
import { isOpen, isScalar, looseName, type Shape } from "../shape.js"

/** How the input writes numbers and dates, as far as that is known. */
export interface Notation extends Pick<Options, "decimal" | "dateOrder"> {
  /** Whether a point may mark thousands, as in a file with semicolons. */
  readonly mayGroupByPoint?: boolean
}

const truth = new Map(Object.entries({ true: true, yes: true, 1: true, false: false, no: false, 0: false }))

/** Text as the value that `shape` wants. It stays text wherever text will do. Throws `Misfit`. */
export const fromText = (cell: string, shape: Shape, notation: Notation): unknown => {
  if (shape.text || isOpen(shape)) return cell
  const text = cell.trim()
  if (shape.words?.includes(cell)) return cell
  if (shape.words?.includes(text)) return text
  if (text === "") throw new Misfit("is empty")
  if ((shape.fields || shape.list) && (!isScalar(shape) || /^[[{]/.test(text))) {
    const value = parseJson(text)
    if (value instanceof SyntaxError) throw misfit(text, `is not JSON, like ${shape.list ? '["a","b"]' : '{"a":1}'}`)
    return fromJson(value, shape, { dateOrder: notation.dateOrder }, () => parseNumbersAsText(text))
  }
  const flag = shape.boolean && !(shape.number && isNumeral(text)) ? truth.get(text.toLowerCase()) : undefined
  if (flag !== undefined) return flag
  if (shape.number && (!shape.date || isNumeral(text)))
    return toNumber(text, notation.decimal, notation.mayGroupByPoint)
  if (shape.date) return toIsoDate(text, notation.dateOrder)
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

/**
 * Parsed JSON with its keys matched to the shape's fields, and numbers and text turned into each other where the shape
 * asks. `spelled` gives the same value with its numbers as they were written. Gives `value` itself if nothing changes.
 * Throws `Misfit`.
 */
export const fromJson = (value: unknown, shape: Shape, notation: Notation, spelled: () => unknown): unknown => {
  if (typeof value === "string") return isScalar(shape) && !isBlank(value) ? fromText(value, shape, notation) : value
  if (typeof value === "number") return (shape.text || shape.words) && !shape.number ? spelled() : value
  const { list, fields } = shape
  if (Array.isArray(value) && list) {
    const result = value.map((one, at) => fromJson(one, list, notation, () => (spelled() as Array<unknown>)[at]))
    return result.every((one, at) => one === value[at]) ? value : result
  }
  if (!fields || !isRecord(value)) return value
  let result = value
  for (const { name, shape: inner } of fields) {
    try {
      const key = Object.hasOwn(value, name) ? name : keyLike(value, name, shape)
      if (key === undefined) continue
      const field = fromJson(value[key], inner, notation, () => (spelled() as Record<string, unknown>)[key])
      if (key === name && field === value[key]) continue
      if (result === value) result = { ...value }
      if (key !== name) delete result[key]
      setField(result, name, field)
    } catch (error) {
      throw inField(name, error)
    }
  }
  return result
}
