import type { StandardSchemaV1 } from "@standard-schema/spec"

/** A schema of `effect/Schema` or `@effect/schema`, by the shape that the two share. */
export interface EffectSchema {
  readonly Type: unknown
  readonly Encoded: unknown
  readonly Context: unknown
  readonly ast: unknown
}

/** A schema of `effect/Schema`, `@effect/schema` or any Standard Schema library. */
export type AnySchema = EffectSchema | StandardSchemaV1

export type Decoded<S> = S extends EffectSchema
  ? S["Type"]
  : S extends StandardSchemaV1
    ? StandardSchemaV1.InferOutput<S>
    : unknown

export type Encoded<S> = S extends EffectSchema
  ? S["Encoded"]
  : S extends StandardSchemaV1
    ? StandardSchemaV1.InferInput<S>
    : unknown

export type SchemaNeeds<S> = S extends EffectSchema ? S["Context"] : never

// An Effect schema encodes a result; a Standard Schema can only parse, so the result is its input.
export type Expected<Out> = Out extends EffectSchema ? Decoded<Out> : Encoded<Out>
