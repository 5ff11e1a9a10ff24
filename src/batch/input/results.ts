import { isRecord } from "./reader.js"
import type { Shape } from "./shape.js"

// `taskwright export` and `--out` wrap each item in a record of its result. Read as input, they give the items again.

const resultKeys = ["index", "item", "status", "attempts", "value", "error"]

/** Whether the schema describes result records themselves, and not the item inside, whose keys are given. */
const wantsResults = ({ fields = [] }: Shape, itemKeys: ReadonlyArray<string>): boolean =>
  fields.length > 0 && fields.every(({ name }) => resultKeys.includes(name.split(".")[0]!) && !itemKeys.includes(name))

export const isResult = (value: unknown): value is { readonly item: unknown } =>
  isRecord(value) &&
  (value.status === "failed" || value.status === "succeeded") &&
  typeof value.index === "number" &&
  typeof value.attempts === "number" &&
  "item" in value

/** Whether `value` is a result record to be replaced by its item. */
export const wrapsItem = (value: unknown, shape: Shape): value is { readonly item: unknown } =>
  isResult(value) && !wantsResults(shape, isRecord(value.item) ? Object.keys(value.item) : [])

/** Whether these are the columns of exported results, to be replaced by their items. */
export const wrapsItems = (names: ReadonlyArray<string>, shape: Shape): boolean => {
  const itemKeys = names.filter((name) => name.startsWith("item.")).map((name) => name.slice("item.".length))
  return (
    ["index", "status", "attempts"].every((name) => names.includes(name)) &&
    (names.includes("error") || names.includes("value")) &&
    (names.includes("item") || itemKeys.length > 0) &&
    !wantsResults(shape, itemKeys)
  )
}

/** A cell without the apostrophe that export puts before what a spreadsheet would run as a formula. */
export const unguarded = (cell: string): string => (/^'+[=+\-@\t\r]/.test(cell) ? cell.slice(1) : cell)

export const stillUnreadable = "this record could not be read in the run that exported it. Mend it in the first input."
