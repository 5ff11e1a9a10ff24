import type { StandardSchemaV1 } from "@standard-schema/spec"
import * as Effect from "effect/Effect"
import * as ParseResult from "effect/ParseResult"
import { hasProperty, isPromiseLike } from "effect/Predicate"
import type * as Schema from "effect/Schema"
import { describeError } from "../../shared/describe.js"
import type { AnySchema } from "./schemaTypes.js"

/** One thing wrong with a value. `field` is a dotted path, empty for the value as a whole. */
export interface Issue {
  readonly field: string
  readonly message: string
}

/** The services that a schema needs are in the type of its job, so they are there wherever this runs. */
export type Parse = (value: unknown) => Effect.Effect<unknown, ReadonlyArray<Issue>>

const mostIssues = 10

export const isEffectSchema = (value: unknown): value is Schema.Schema<unknown> =>
  hasProperty(value, Symbol.for("effect/Schema")) || hasProperty(value, Symbol.for("@effect/schema/Schema"))

export const isSchema = (value: unknown): value is AnySchema => isEffectSchema(value) || hasProperty(value, "~standard")

/** One issue for each field: a union reports every member that it tried. */
const toIssues = (issues: ReadonlyArray<StandardSchemaV1.Issue>): ReadonlyArray<Issue> => {
  const messages = new Map<string, Array<string>>()
  for (const { path = [], message } of issues) {
    const field = path.map((step) => String(typeof step === "object" ? step.key : step)).join(".")
    if (!messages.has(field) && messages.size < mostIssues) messages.set(field, [])
    messages.get(field)?.push(message)
  }
  return Array.from(messages, ([field, list]) => ({ field, message: [...new Set(list)].slice(0, 5).join(", or ") }))
}

const effectParser = (schema: Schema.Schema<unknown>, way: "decodeUnknown" | "encodeUnknown"): Parse => {
  const parse = ParseResult[way](schema, { errors: "all" })
  return (value) =>
    Effect.catchAll(
      Effect.suspend(() => parse(value)),
      (issue) => Effect.flip(Effect.map(ParseResult.ArrayFormatter.formatIssue(issue), toIssues))
    )
}

const standardParser = (schema: StandardSchemaV1): Parse => {
  const conclude = (result: StandardSchemaV1.Result<unknown>): ReturnType<Parse> =>
    result.issues === undefined ? Effect.succeed(result.value) : Effect.fail(toIssues(result.issues))
  const threw = (error: unknown): ReadonlyArray<Issue> => [{ field: "", message: describeError(error) }]
  return (value) =>
    Effect.flatMap(Effect.try({ try: () => schema["~standard"].validate(value), catch: threw }), (result) =>
      isPromiseLike(result)
        ? Effect.flatMap(Effect.tryPromise({ try: () => result, catch: threw }), conclude)
        : conclude(result)
    )
}

/** Decodes with a schema of any library. */
export const decoderOf = (schema: AnySchema): Parse =>
  isEffectSchema(schema) ? effectParser(schema, "decodeUnknown") : standardParser(schema as StandardSchemaV1)

/** Encodes with an Effect schema; a Standard Schema, which cannot, checks the value. */
export const encoderOf = (schema: AnySchema): Parse =>
  isEffectSchema(schema) ? effectParser(schema, "encodeUnknown") : standardParser(schema as StandardSchemaV1)

export const describeIssues = (issues: ReadonlyArray<Issue>): string =>
  issues.map(({ field, message }) => (field === "" ? message : `${field}: ${message}`)).join("; ")
