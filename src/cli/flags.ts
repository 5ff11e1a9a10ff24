import { InvalidArgumentError } from "commander"

const millisIn: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }

/** Reads `500ms`, `30s`, `2m`, `1h` or `7d` as milliseconds, above zero. A bare number is refused as ambiguous. */
export const duration = (text: string): number => {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)$/.exec(text.trim()) ?? []
  const millis = Number(amount) * (millisIn[unit] ?? NaN)
  if (!(millis > 0)) throw new InvalidArgumentError("Give a duration above zero with its unit, like 500ms, 30s or 2m.")
  return millis
}

/** Reads a whole number of `least` or more. */
export const wholeNumber =
  (least: number) =>
  (text: string): number => {
    const value = /^\d+$/.test(text) ? Number(text) : NaN
    if (!Number.isSafeInteger(value) || value < least) {
      throw new InvalidArgumentError(`Give a whole number of ${least} or more.`)
    }
    return value
  }
