import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import { describeValue } from "./describe.js"

// These throw: call them inside an effect, where a bad option becomes a defect.

/** The error for an option outside its range. */
export const badOption = (name: string, range: string, value: unknown): RangeError =>
  new RangeError(`Expected \`${name}\` to be ${range}, got ${describeValue(value)}`)

/** A whole number of `least` or more. */
export const wholeNumber = (name: string, value: number, least: number): number => {
  if (!Number.isSafeInteger(value) || value < least) throw badOption(name, `a whole number from ${least} up`, value)
  return value
}

/** A whole number of 1 or more, or Infinity for `"unbounded"`. */
export const concurrencyLimit = (value: number | "unbounded", name: string = "concurrency"): number => {
  if (value === "unbounded" || value === Infinity) return Infinity
  if (!Number.isSafeInteger(value) || value < 1) throw badOption(name, 'a whole number from 1 up or "unbounded"', value)
  return value
}

/** One of `choices`. */
export const oneOf = <const T extends string>(name: string, value: T, choices: ReadonlyArray<T>): T => {
  if (!choices.includes(value)) throw badOption(name, `one of ${choices.map((one) => `"${one}"`).join(", ")}`, value)
  return value
}

/** A duration in milliseconds, or undefined if the value is none. Effect alone would read -1 and NaN as zero. */
export const toMillis = (value: unknown): number | undefined => {
  if (typeof value === "number") return value >= 0 ? value : undefined
  if (typeof value === "string" && value.startsWith("-")) return undefined
  return Option.getOrUndefined(Option.map(Duration.decodeUnknown(value), Duration.toMillis))
}

/** A duration of zero or more, in milliseconds. */
export const durationMillis = (name: string, value: Duration.DurationInput): number => {
  const millis = toMillis(value)
  if (millis === undefined) throw badOption(name, 'a duration from 0 up, like 500 (milliseconds) or "5 seconds"', value)
  return millis
}
