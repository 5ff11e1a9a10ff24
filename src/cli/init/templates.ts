import { basename, parse } from "node:path"
import type { Field, ItemType, Kind } from "./itemType.js"

const keyOf = (name: string): string =>
  name === "__proto__" ? '["__proto__"]' : /^[A-Za-z_$][\w$]*$/.test(name) ? name : JSON.stringify(name)

const body = (indent: string): string =>
  [
    "// Do the work for one item here. What you return is its result; what you throw fails it.",
    "return { length: JSON.stringify(item).length }"
  ]
    .map((line) => indent + line)
    .join("\n")

const schemaOf = (kind: Kind): string => `Schema.${kind[0]!.toUpperCase()}${kind.slice(1)}`

const fieldSchema = ({ name, kind, isOptional, isNullable }: Field): string => {
  const present = isNullable ? `Schema.NullOr(${schemaOf(kind)})` : schemaOf(kind)
  return `    ${keyOf(name)}: ${isOptional ? `Schema.optional(${present})` : present}`
}

/** A job whose schema checks each item. Its name has the job's file in it, so that two jobs for one input keep apart. */
export const schemaJob = (type: ItemType, input: string, file: string): string => {
  const name = [basename(input).split(".")[0]!, parse(file).name]
    .join("-")
    .replace(/[^\p{L}\p{N}]+/gu, "-")
    .replace(/^-/, "")
  const schema =
    typeof type === "string" ? schemaOf(type) : `Schema.Struct({\n${type.map(fieldSchema).join(",\n")}\n  })`
  return `import { Schema } from "effect"
import { Job } from "taskwright/batch"

export default Job.make({
  name: "${name}",
  input: ${schema},
  retries: 2,
  run: async (item) => {
${body("    ")}
  }
})
`
}

const fieldType = ({ name, kind, isOptional, isNullable, isText }: Field): string =>
  isText
    ? `  ${keyOf(name)}: string`
    : `  ${keyOf(name)}${isOptional ? "?" : ""}: ${kind}${isNullable ? " | null" : ""}`

/** A job that imports nothing. */
export const plainJob = (
  type: ItemType
): string => `type Item = ${typeof type === "string" ? type : `{\n${type.map(fieldType).join("\n")}\n}`}

export default async (item: Item) => {
${body("  ")}
}
`
