import { isRecord } from "effect/Predicate"
import type { Sample } from "../../batch/sample.js"

/** The type of a value, by the name that TypeScript has for it. */
export type Kind = "string" | "number" | "boolean" | "unknown"

export interface Field {
  readonly name: string
  readonly kind: Kind
  readonly isOptional: boolean
  readonly isNullable: boolean
  /** Whether it comes as text, unless a schema asks for its kind. */
  readonly isText: boolean
}

/** What the items are: one value each, or objects. */
export type ItemType = Kind | ReadonlyArray<Field>

const mostFields = 100

const kindOf = (values: ReadonlyArray<unknown>): Kind =>
  (["string", "number", "boolean"] as const).find(
    (kind) => values.length > 0 && values.every((one) => typeof one === kind)
  ) ?? "unknown"

/** Digits that name something are text, as they may have zeros in front further down. */
const isLabel = (name: string): boolean =>
  /(?:^|[^a-z])(?:id|no|nr|number|code|zip|postcode|phone|sku|ean|isbn|version)$/.test(
    name.replace(/([a-z])([A-Z])/g, "$1 $2").toLowerCase()
  )

const textField = (name: string, cells: ReadonlyArray<unknown>): Field => {
  const filled = cells.filter((cell) => String(cell ?? "").trim() !== "")
  // Three decimals might be thousands.
  const isNumber = (cell: unknown): boolean => /^-?(?:0|[1-9]\d{0,8})(?:\.(?:\d\d?|\d{4,}))?$/.test(String(cell))
  const kind = filled.length > 0 && !isLabel(name) && filled.every(isNumber) ? "number" : "string"
  return { name, kind, isOptional: kind === "number" && filled.length < cells.length, isNullable: false, isText: true }
}

const dataField = (name: string, values: ReadonlyArray<unknown>): Field => {
  const kind = kindOf(values.filter((value) => value !== undefined && value !== null))
  const isNullable = kind !== "unknown" && values.includes(null)
  return { name, kind, isOptional: values.includes(undefined), isNullable, isText: false }
}

/** The type that the sample suggests, or undefined if it is empty. */
export const itemType = ({ items, columns }: Sample): ItemType | undefined => {
  if (columns === undefined && items.length === 0) return undefined
  const records = items.filter(isRecord)
  if (records.length < items.length) return kindOf(items)
  // A schema can take no column whose name is missing or comes twice.
  const names = columns
    ? columns.names.filter((name, _, all) => name !== "" && all.indexOf(name) === all.lastIndexOf(name))
    : [...new Set(records.flatMap(Object.keys))]
  if (names.length === 0) return "unknown"
  return names.slice(0, mostFields).map((name) => {
    const values = records.map((record) => (Object.hasOwn(record, name) ? record[name] : undefined))
    const isText = columns?.decimal !== undefined
    return isText ? textField(name, values) : dataField(name, values)
  })
}
