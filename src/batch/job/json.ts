import { describeError } from "../../shared/describe.js"
import { toErrorData } from "./errorData.js"

/** A value as it comes back from the journal, where it is kept as JSON. */
export type Stored<A> = unknown extends A
  ? unknown
  : A extends string | number | boolean | null
    ? A
    : A extends void
      ? null
      : A extends bigint
        ? string
        : A extends { toJSON(): infer Json }
          ? Json
          : A extends ReadonlyMap<infer K, infer V>
            ? Array<[Stored<K>, Stored<V>]>
            : A extends ReadonlySet<infer Member>
              ? Array<Stored<Member>>
              : {
                    [K in keyof A as A[K] extends (...args: never) => unknown ? never : K]: StoredField<A[K]>
                  } extends infer Fields
                ? A extends ReadonlyArray<unknown>
                  ? { [K in keyof A]: Stored<A[K]> }
                  : Fields
                : never

type StoredField<A> = A extends undefined ? undefined : Stored<A>

/** Spells out what JSON would drop or refuse. */
const keep = (value: unknown): unknown => {
  if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))) return String(value)
  if (typeof value !== "object" || value === null) return value
  if (value instanceof Map || value instanceof Set) return [...value]
  return value instanceof Error ? toErrorData(value) : value
}

const isScalar = (value: unknown): boolean =>
  typeof value === "string" || typeof value === "boolean" || value === null || Number.isFinite(value)

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value)

/** A replacer triples the cost, and most items and results are flat. */
const isFlat = (value: unknown): boolean =>
  isScalar(value) || (isRecord(value) && value.constructor === Object && Object.values(value).every(isScalar))

/** A value as JSON text. Throws if it is circular, or no data at all. `inspect` sees each object in it. */
export const toJson = (value: unknown, inspect?: (part: unknown, holder: unknown) => void): string => {
  if (value === undefined) return "null"
  if (isFlat(value)) return JSON.stringify(value)
  const json: string | undefined = JSON.stringify(value, function (this: Record<string, unknown>, key, part: unknown) {
    // Not `part`, which has been through its `toJSON`.
    if (typeof part === "object" && part !== null) inspect?.(this[key], this)
    return keep(part)
  })
  if (json === undefined) throw new TypeError(`a ${typeof value} is not data`)
  return json
}

/** The same text for equal values, whatever the order of their fields. `json` is `toJson(value)`. */
export const canonicalJson = (value: unknown, json: string): string => {
  if (typeof value !== "object" || value === null) return json
  if (isFlat(value)) {
    const fields = Object.keys(value)
    const isSorted = fields.every((field, at) => at === 0 || fields[at - 1]! < field)
    return isSorted ? json : JSON.stringify(value, fields.sort())
  }
  const write = (data: unknown): string => {
    if (Array.isArray(data)) return `[${data.map(write).join(",")}]`
    if (!isRecord(data)) return JSON.stringify(data)
    return `{${Object.keys(data)
      .sort()
      .map((field) => `${JSON.stringify(field)}:${write(data[field])}`)
      .join(",")}}`
  }
  return write(JSON.parse(json))
}

/** Why `toJson` threw, without the drawing of the circle that V8 adds. */
export const whyNotJson = (error: unknown): string => describeError(error).replace(/\\n.*/, "")
