import type { FileSystem } from "@effect/platform/FileSystem"
import type { HttpClient } from "@effect/platform/HttpClient"
import type { Path } from "@effect/platform/Path"
import type { StandardSchemaV1 } from "@standard-schema/spec"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { badOption, durationMillis, wholeNumber } from "../shared/options.js"
import { isSchema } from "./job/schema.js"
import { type AnySchema, type EffectSchema, type ItemContext, type Job, type JobSpec, JobTypeId } from "./job/model.js"

export type { AnySchema, ItemContext, Job } from "./job/model.js"

type Decoded<S> = S extends EffectSchema
  ? S["Type"]
  : S extends StandardSchemaV1
    ? StandardSchemaV1.InferOutput<S>
    : unknown
type Encoded<S> = S extends EffectSchema
  ? S["Encoded"]
  : S extends StandardSchemaV1
    ? StandardSchemaV1.InferInput<S>
    : unknown
type SchemaNeeds<S> = S extends EffectSchema ? S["Context"] : never

// An Effect schema encodes the result; a Standard Schema can only parse, so the result is its input.
type Expected<Out> = Out extends EffectSchema ? Decoded<Out> : Encoded<Out>
type Returned<Out> = Effect.Effect<Expected<Out>, unknown, unknown> | PromiseLike<Expected<Out>> | Expected<Out>
type ValueOf<Ret> = Ret extends Effect.Effect<infer A, unknown, unknown> ? A : Awaited<Ret>
type ErrorOf<Ret> = Ret extends Effect.Effect<unknown, infer E, unknown> ? E : Error
type NeedsOf<Ret> = Ret extends Effect.Effect<unknown, unknown, infer R> ? R : never
type Kept<Out, Ret> = Out extends EffectSchema ? Encoded<Out> : Out extends AnySchema ? Decoded<Out> : ValueOf<Ret>
type Needs<R, Provided, LayerNeeds> = Exclude<Exclude<R, Provided> | LayerNeeds, HttpClient | FileSystem | Path>

/** What a job is made of, apart from its `input` schema. */
export interface Definition<Item, Out, Ret, Provided, LayerNeeds> {
  /** Names the journal and the queue. */
  readonly name: string
  /** Change it when earlier results no longer count: a journal of another version is refused. */
  readonly version?: string | number | undefined
  /** Checks each result, and encodes it for the journal. */
  readonly output?: Out
  /** What tells this item from every other. By default an item is known by its content. */
  readonly key?: ((item: Item) => string) | undefined
  /** The work. An expected error, a rejection or a throw is retried, unless it has `retryable: false`; a defect is not. */
  readonly run: (item: Item, context: ItemContext) => Ret
  /** Built once for each run, thread or worker. It and `run` also get an HttpClient, a FileSystem and a Path. */
  readonly layer?: Layer.Layer<Provided, unknown, LayerNeeds> | undefined
  /** The most items running at once. Default: 16. */
  readonly concurrency?: number | undefined
  /** The most tries after the first, with exponential backoff. Default: 0. */
  readonly retries?: number | undefined
  /** The longest one attempt may take. Default: no limit. */
  readonly timeout?: Duration.DurationInput | undefined
}

type Unchecked = Definition<unknown, AnySchema, unknown, never, unknown> & { readonly input?: AnySchema }

const fieldNames = ["name", "version", "input", "output", "key", "run", "layer", "concurrency", "retries", "timeout"]

const check = (definition: Unchecked): JobSpec => {
  const { name, version = "", input, output, key, run, layer, concurrency, retries, timeout } = definition
  const stranger = Object.keys(definition).find((field) => !fieldNames.includes(field))
  if (stranger !== undefined) throw badOption("each field of a job", `one of ${fieldNames.join(", ")}`, stranger)
  if (typeof name !== "string" || name.trim() === "") throw badOption("name", "a text that is not empty", name)
  if (!["string", "number"].includes(typeof version)) throw badOption("version", "a text or a number", version)
  if (typeof run !== "function") throw badOption("run", "a function", run)
  if (key !== undefined && typeof key !== "function") throw badOption("key", "a function", key)
  if (layer !== undefined && !Layer.isLayer(layer)) throw badOption("layer", "a Layer", layer)
  for (const [field, schema] of Object.entries({ input, output })) {
    if (schema !== undefined && !isSchema(schema)) throw badOption(field, "an Effect or Standard Schema", schema)
  }
  return {
    [JobTypeId]: {},
    name,
    version: String(version),
    input,
    output,
    key,
    run,
    layer,
    concurrency: concurrency === undefined ? undefined : wholeNumber("concurrency", concurrency, 1),
    retries: retries === undefined ? undefined : wholeNumber("retries", retries, 0),
    timeoutMillis: timeout === undefined ? undefined : durationMillis("timeout", timeout)
  }
}

/**
 * Defines a job, for `Batch.run` or as the default export of a job file. `input` decodes each item before `run` gets
 * it; without one, items arrive as they were read. Throws a RangeError that names a field which is wrong or unknown.
 */
export const make: {
  <
    In extends AnySchema,
    Ret extends Returned<Out>,
    Out extends AnySchema | undefined = undefined,
    Provided = never,
    LayerNeeds = never
  >(
    definition: { readonly input: In } & Definition<Decoded<In>, Out, Ret, Provided, LayerNeeds>
  ): Job<
    Encoded<In>,
    Kept<Out, Ret>,
    ErrorOf<Ret>,
    Needs<NeedsOf<Ret> | SchemaNeeds<Out>, Provided, LayerNeeds> | SchemaNeeds<In>
  >
  <
    Item,
    Ret extends Returned<Out>,
    Out extends AnySchema | undefined = undefined,
    Provided = never,
    LayerNeeds = never
  >(
    definition: { readonly input?: undefined } & Definition<Item, Out, Ret, Provided, LayerNeeds>
  ): Job<Item, Kept<Out, Ret>, ErrorOf<Ret>, Needs<NeedsOf<Ret> | SchemaNeeds<Out>, Provided, LayerNeeds>>
} = check as never
