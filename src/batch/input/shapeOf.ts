import { hasProperty } from "effect/Predicate"
import type * as AST from "effect/SchemaAST"
import { anything, ofLiteral, type Shape, ShapeId, union } from "./shape.js"

// Standard Schema can validate but cannot describe, so each family of libraries is asked in its own way.

const named = (type: unknown): Shape => {
  if (type === "string") return { text: true }
  if (type === "number" || type === "integer") return { number: true }
  if (type === "boolean") return { boolean: true }
  return type === "null" ? { null: true } : anything
}

const isDate = (ast: AST.AST): boolean => {
  if (ast._tag === "Refinement") return isDate(ast.from)
  const notes = Object.getOwnPropertySymbols(ast.annotations).map((key) => ast.annotations[key])
  return ast._tag === "Declaration" && (notes.includes("DateFromSelf") || notes.includes("DateTimeUtcFromSelf"))
}

/** The encoded side of an `effect/Schema` or `@effect/schema` tree. */
const ofAst = (ast: AST.AST, entered: ReadonlyArray<AST.AST>): Shape => {
  const of = (inner: AST.AST): Shape => ofAst(inner, entered)
  switch (ast._tag) {
    case "StringKeyword":
    case "TemplateLiteral":
      return { text: true }
    case "NumberKeyword":
      return { number: true }
    case "BooleanKeyword":
      return { boolean: true }
    case "Literal":
      return ofLiteral(ast.literal)
    case "Enums":
      return union(ast.enums.map(([, value]) => ofLiteral(value)))
    case "Refinement":
      return of(ast.from)
    case "Transformation":
      return ast.from._tag === "StringKeyword" && isDate(ast.to) ? { date: true } : of(ast.from)
    case "Union":
      return union(ast.types.filter(({ _tag }) => _tag !== "UndefinedKeyword").map(of))
    case "Suspend":
      return entered.includes(ast) || entered.length > 2 ? anything : ofAst(ast.f(), [...entered, ast])
    case "TupleType":
      return { list: ast.elements.length === 0 ? union(ast.rest.map(({ type }) => of(type))) : anything }
    case "TypeLiteral":
      return {
        fields: ast.propertySignatures.flatMap(({ name, type, isOptional }) =>
          typeof name === "symbol" ? [] : [{ name: String(name), shape: of(type), isRequired: !isOptional }]
        )
      }
    default:
      return anything
  }
}

interface JsonSchema {
  readonly type?: string | ReadonlyArray<string>
  readonly const?: unknown
  readonly enum?: ReadonlyArray<unknown>
  readonly anyOf?: ReadonlyArray<JsonSchema>
  readonly oneOf?: ReadonlyArray<JsonSchema>
  readonly properties?: Readonly<Record<string, JsonSchema>>
  readonly required?: ReadonlyArray<string>
  readonly items?: JsonSchema
  readonly $ref?: string
  readonly $defs?: Readonly<Record<string, JsonSchema>>
}

const ofJsonSchema = (schema: JsonSchema, defs: JsonSchema["$defs"] = schema.$defs ?? {}): Shape => {
  const of = (inner: JsonSchema): Shape => ofJsonSchema(inner, defs)
  if (schema.$ref !== undefined) {
    const { [schema.$ref.replace("#/$defs/", "")]: target, ...others } = defs
    return target ? ofJsonSchema(target, others) : anything
  }
  const members = schema.anyOf ?? schema.oneOf
  if (members) return union(members.map(of))
  if (schema.enum) return union(schema.enum.map(ofLiteral))
  if (schema.const !== undefined) return ofLiteral(schema.const)
  if (typeof schema.type === "object") return union(schema.type.map((type) => of({ ...schema, type })))
  if (schema.type === "array") return { list: of(schema.items ?? {}) }
  if (schema.type !== "object") return named(schema.type)
  const isRequired = (name: string): boolean => schema.required?.includes(name) ?? false
  return {
    fields: Object.entries(schema.properties ?? {}).map(([name, inner]) => ({
      name,
      shape: of(inner),
      isRequired: isRequired(name)
    }))
  }
}

/** The parts of a Valibot schema, or of a Zod schema's definition, that say what it takes. */
interface Node {
  readonly _def?: Node
  readonly def?: Node
  readonly type?: string | Node
  readonly typeName?: string
  readonly shape?: Readonly<Record<string, Node>> | (() => Readonly<Record<string, Node>>)
  readonly entries?: Readonly<Record<string, Node>>
  readonly options?: ReadonlyArray<unknown>
  readonly values?: ReadonlyArray<unknown>
  readonly literal?: unknown
  readonly value?: unknown
  readonly wrapped?: Node
  readonly innerType?: Node
  readonly schema?: Node
  readonly in?: Node
  readonly item?: Node
  readonly element?: Node
  readonly coerce?: boolean
  readonly effect?: { readonly type: string }
}

const partsOf = (schema: Node): { node: Node; kind: string; inner: Node | undefined } => {
  const node = schema._def ?? schema.def ?? schema
  const kind = node.typeName?.replace(/^Zod/, "").toLowerCase() ?? String(node.type)
  // What comes before a preprocessing step is unknown, whatever comes after.
  if (node.effect?.type === "preprocess") return { node, kind: "unknown", inner: undefined }
  return { node, kind, inner: node.wrapped ?? node.innerType ?? node.schema ?? node.in }
}

/** Whether the field is surely required. In doubt the schema decides, row by row. */
const isRequiredNode = (schema: Node): boolean => {
  const { kind, inner } = partsOf(schema)
  if (hasProperty(schema, "fallback")) return false
  if (inner) return /^(nullable|pipe|pipeline|effects|readonly)$/.test(kind) && isRequiredNode(inner)
  return /^(string|number|boolean|date|enum|picklist|array|object)$/.test(kind)
}

const ofNode = (schema: Node, depth: number): Shape => {
  if (depth > 8) return anything
  const of = (inner: Node): Shape => ofNode(inner, depth + 1)
  const { node, kind, inner } = partsOf(schema)
  if (inner) return /^null(able|ish)$/.test(kind) ? union([of(inner), { null: true }]) : of(inner)
  if (/^(union|variant|discriminatedunion)$/.test(kind)) return union((node.options as Array<Node>).map(of))
  if (/^(enum|picklist|literal)$/.test(kind)) {
    const values = node.options ?? node.values ?? Object.values(node.entries ?? [node.literal ?? node.value])
    return union(values.map(ofLiteral))
  }
  if (kind === "date" && node.coerce) return { date: true }
  if (kind === "array") return { list: of(node.item ?? node.element ?? (node.type as Node)) }
  if (!kind.endsWith("object")) return named(kind)
  const entries = node.entries ?? (typeof node.shape === "function" ? node.shape() : node.shape) ?? {}
  return {
    fields: Object.entries(entries).map(([name, field]) => ({
      name,
      shape: of(field),
      isRequired: isRequiredNode(field)
    }))
  }
}

interface Standard {
  readonly vendor?: string
  readonly jsonSchema?: { input(options: object): JsonSchema }
}

const askForJsonSchema = ({ jsonSchema }: Standard): JsonSchema | undefined => {
  try {
    return jsonSchema?.input({ target: "draft-2020-12" })
  } catch {
    // The standard lets a library throw for a type that JSON Schema cannot express.
    return undefined
  }
}

/** What a job's input schema accepts. Of a schema that cannot be looked into, or none, the answer is anything. */
export const shapeOf = (schema: unknown): Shape => {
  if (hasProperty(schema, ShapeId)) return schema[ShapeId] as Shape
  if (hasProperty(schema, "ast") && hasProperty(schema.ast, "_tag")) return ofAst(schema.ast as AST.AST, [])
  if (!hasProperty(schema, "~standard")) return anything
  const standard = schema["~standard"] as Standard
  // Zod's JSON Schema would hide a preprocessing step, and fail over a date.
  if (standard.vendor === "zod" || standard.vendor === "valibot") return ofNode(schema as Node, 0)
  return ofJsonSchema(askForJsonSchema(standard) ?? {})
}
