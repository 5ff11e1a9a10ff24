import { describeValue } from "../../../shared/describe.js"
import { printable } from "../../../shared/text.js"
import type { Row } from "../model.js"

/** Why a value cannot be what the schema wants. Thrown without a stack, as a file may hold a million of them. */
export class Misfit {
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

export const misfit = (text: string, reason: string): Misfit => new Misfit(`${describeValue(text, 60)} ${reason}`)
