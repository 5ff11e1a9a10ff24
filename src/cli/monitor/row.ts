import type * as Monitor from "../../core/Monitor.js"

export type Cell = string | number | boolean | null

/** A reading with nothing nested: `timestamp`, then each field under its dotted path. */
export type Row = ReadonlyMap<string, Cell>

const deepest = 16

const toCell = (value: unknown): Cell | undefined => {
  if (value === null || value === undefined) return null
  if (typeof value === "string" || typeof value === "boolean") return value
  if (typeof value === "number") return Number.isFinite(value) ? value : String(value)
  if (value instanceof Date) return value.toJSON()
  if (value instanceof Uint8Array) return Buffer.from(value).toString("hex")
  return typeof value === "object" ? undefined : String(value)
}

const entriesOf = (value: object): Iterable<readonly [unknown, unknown]> =>
  value instanceof Map
    ? value
    : Symbol.iterator in value
      ? [...(value as Iterable<unknown>)].entries()
      : Object.entries(value)

export const toRow = ({ timestamp, value }: Monitor.Reading<unknown>): Row => {
  const row = new Map<string, Cell>([["timestamp", new Date(timestamp).toISOString()]])
  const put = (name: string, cell: Cell): unknown => (row.has(name) ? put(`value.${name}`, cell) : row.set(name, cell))
  const add = (path: string | undefined, field: unknown, within: ReadonlyArray<unknown>): unknown => {
    const cell = within.includes(field) || within.length > deepest ? "…" : toCell(field)
    if (cell !== undefined) return put(path ?? "value", cell)
    const inside = [...within, field]
    for (const [key, inner] of entriesOf(field as object))
      add(path === undefined ? String(key) : `${path}.${String(key)}`, inner, inside)
  }
  add(undefined, value, [])
  return row
}
