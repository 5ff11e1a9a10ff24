import type { Options } from "../model.js"
import { misfit } from "./misfit.js"

const numeral = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i

/** Whether the text is a number as JavaScript writes and reads them. */
export const isNumeral = (text: string): boolean => numeral.test(text)

// Thousands are in groups of three, or of two as in India, with the same mark throughout.
const withMarks = (decimal: string, thousands: string): RegExp =>
  new RegExp(
    String.raw`^([+-]?)(\d*|[1-9]\d{0,2}([${thousands}'’\s])(?:\d{3}\3)*\d{3}|[1-9]\d?,(?:\d\d,)+\d{3})(?:[${decimal}](\d+))?([eE][+-]?\d+)?$`
  )

const patterns = { ".": withMarks(".", ","), ",": withMarks(",", ".") }

/** The numeral that the text is if `mark` is its decimal mark. */
const readWith = (text: string, mark: "." | ","): string | undefined => {
  if (mark === "." && isNumeral(text)) return text
  const [, sign, whole = "", , fraction, exponent = ""] = patterns[mark].exec(text) ?? []
  if ((whole === "" && fraction === undefined) || whole.includes(mark)) return undefined
  return `${sign}${whole.replace(/\D/g, "")}${fraction === undefined ? "" : `.${fraction}`}${exponent}`
}

const toNumeral = (cell: string, decimal: Options["decimal"], mayGroupByPoint: boolean): string => {
  const text = cell.replace("\u2212", "-")
  const [byPoint, byComma] = [readWith(text, "."), readWith(text, ",")]
  if (byPoint === undefined && byComma === undefined) throw misfit(cell, "is not a number")
  if (decimal !== undefined) {
    const found = decimal === "." ? byPoint : byComma
    if (found === undefined) throw misfit(cell, `is not a number with --decimal ${decimal}`)
    return found
  }
  if (byPoint === undefined || byComma === undefined || byPoint === byComma) return (byPoint ?? byComma)!
  const fix = `Use "--decimal ." if it is ${byPoint}, or "--decimal ," if it is ${byComma}.`
  if (text.includes(",")) throw misfit(cell, `is ambiguous as a number. ${fix}`)
  if (mayGroupByPoint) throw misfit(cell, `is ambiguous: in this file the point may mark thousands. ${fix}`)
  return byPoint
}

/** The number that the text spells, if it has one reading and fits. Throws `Misfit`. */
export const toNumber = (text: string, decimal: Options["decimal"], mayGroupByPoint: boolean = false): number => {
  const isPlain = isNumeral(text) && !((decimal === "," || mayGroupByPoint) && text.includes("."))
  const digits = isPlain ? text : toNumeral(text, decimal, mayGroupByPoint)
  const value = Number(digits)
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value
  if (Number.isFinite(value) && (/[.e]/i.test(digits) || String(value) === digits)) return value
  throw misfit(text, "has more digits than a number can hold. Make the field a string in the schema.")
}
