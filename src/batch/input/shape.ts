/** What a schema accepts, as far as a reader needs to know. A union sets several flags; none set means anything. */
export interface Shape {
  readonly text?: boolean
  /** The only texts it takes. */
  readonly words?: ReadonlyArray<string>
  /** Text that the schema turns into a date. */
  readonly date?: boolean
  readonly number?: boolean
  readonly boolean?: boolean
  readonly null?: boolean
  readonly fields?: ReadonlyArray<Field>
  readonly list?: Shape
}

export interface Field {
  readonly name: string
  readonly shape: Shape
  readonly isRequired: boolean
  /** Whether a blank cell is its value even though it is optional. By default that leaves the field out. */
  readonly keepsBlank?: boolean
}

/** A schema made inside the package states its shape under this key. */
export const ShapeId: unique symbol = Symbol("taskwright/Shape")

export const anything: Shape = {}

export const isScalar = (shape: Shape): boolean =>
  Boolean(shape.text || shape.words || shape.date || shape.number || shape.boolean)

/** Whether the shape says nothing about what a value that is present must be. */
export const isOpen = (shape: Shape): boolean => !isScalar(shape) && !shape.fields && !shape.list

export const ofLiteral = (value: unknown): Shape => {
  if (typeof value === "string") return { words: [value] }
  if (typeof value === "number") return { number: true }
  if (typeof value === "boolean") return { boolean: true }
  return value === null ? { null: true } : anything
}

const mergeFields = (records: ReadonlyArray<ReadonlyArray<Field>>): Array<Field> =>
  [...new Set(records.flat().map(({ name }) => name))].map((name) => {
    const same = records.flat().filter((field) => field.name === name)
    const isRequired = same.length === records.length && same.every((field) => field.isRequired)
    return { name, shape: union(same.map((field) => field.shape)), isRequired }
  })

/** The shape of a value that fits any one of `members`. */
export const union = (members: ReadonlyArray<Shape>): Shape => {
  if (members.some((member) => isOpen(member) && !member.null)) return anything
  const all = <K extends keyof Shape>(key: K): Array<NonNullable<Shape[K]>> =>
    members.flatMap((member) => (member[key] ? [member[key]] : []))
  const has = (key: keyof Shape): boolean => all(key).length > 0
  return {
    text: has("text"),
    date: has("date"),
    number: has("number"),
    boolean: has("boolean"),
    null: has("null"),
    words: has("words") ? all("words").flat() : undefined,
    fields: has("fields") ? mergeFields(all("fields")) : undefined,
    list: has("list") ? union(all("list")) : undefined
  }
}

/** A name without its case, spaces, hyphens and underscores, so that `First Name` finds `firstName`. */
export const looseName = (name: string): string =>
  name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[\s_\u200b\ufeff-]/g, "")
