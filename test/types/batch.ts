import { FileSystem, HttpClient } from "@effect/platform"
import * as OldSchema from "@effect/schema/Schema"
import type { StandardSchemaV1 } from "@standard-schema/spec"
import { type Cause, Context, Data, Effect, Either, Layer, Schema, Stream } from "effect"
import { Batch, type BatchError, Input, Job, type JournalError } from "taskwright/batch"
import { expectTypeOf } from "vitest"

class NotFound extends Data.TaggedError("NotFound")<{ readonly id: number; readonly at: Date }> {}
class Broken extends Data.TaggedError("Broken") {}
class Db extends Context.Tag("Db")<Db, { readonly size: number }>() {}
class Secret extends Context.Tag("Secret")<Secret, string>() {}

const lookUp = Job.make({
  name: "look-up",
  input: Schema.Struct({ id: Schema.NumberFromString }),
  output: Schema.Struct({ when: Schema.Date }),
  key: (item) => item.id.toFixed(),
  layer: Layer.effect(
    Db,
    Effect.map(Secret, (secret) => ({ size: secret.length }))
  ),
  run: ({ id }, { signal }) =>
    Effect.gen(function* () {
      expectTypeOf(signal).toEqualTypeOf<AbortSignal>()
      yield* Effect.all([HttpClient.HttpClient, FileSystem.FileSystem])
      if (id > (yield* Db).size) return yield* new NotFound({ id, at: new Date() })
      return { when: new Date() }
    })
})
expectTypeOf(lookUp).toEqualTypeOf<Job.Job<{ readonly id: string }, { readonly when: string }, NotFound, Secret>>()

const fromArray = Batch.run(lookUp, [{ id: "1" }], {
  onResult: (result) => {
    expectTypeOf(result.item.id).toEqualTypeOf<string>()
    if (result.status === "succeeded") expectTypeOf(result.value).toEqualTypeOf<{ readonly when: string }>()
    if (result.status === "failed" && result.error._tag === "NotFound") {
      expectTypeOf(result.error.id).toEqualTypeOf<number>()
      expectTypeOf(result.error.at).toEqualTypeOf<string>()
    }
    // @ts-expect-error the job has no such error
    if (result.status === "failed" && result.error._tag === "Broken") return
  }
})
expectTypeOf(fromArray).toEqualTypeOf<Effect.Effect<Batch.Summary, BatchError | JournalError, Secret>>()

expectTypeOf(Batch.run(lookUp, Input.file("items.csv"))).toEqualTypeOf<
  Effect.Effect<Batch.Summary, BatchError | JournalError | Input.InputError, Secret>
>()

declare const rows: Stream.Stream<{ id: string }, Broken, Db>
expectTypeOf(Batch.run(lookUp, rows)).toEqualTypeOf<
  Effect.Effect<Batch.Summary, BatchError | JournalError | Broken, Secret | Db>
>()

expectTypeOf(Batch.run(lookUp, [], { onResult: () => Effect.fail(new Broken()) })).toEqualTypeOf<
  Effect.Effect<Batch.Summary, BatchError | JournalError | Broken, Secret>
>()

const seen: Array<Batch.Result<{ id: string }, { when: string }, NotFound>> = []
Batch.run(lookUp, [{ id: "1" }], { onResult: (result) => seen.push(result) })

// @ts-expect-error items come encoded
Batch.run(lookUp, [{ id: 1 }])
// @ts-expect-error the layer's own need is not met
Effect.runPromise(Batch.run(lookUp, []))

// @ts-expect-error the promise does not fit the output schema
Job.make({ name: "wrong", output: Schema.Number, run: async () => "text" })
// @ts-expect-error nor does the effect
Job.make({ name: "wrong", input: Schema.String, output: Schema.Number, run: (text) => Effect.succeed(text) })

const plain = Job.make({ name: "plain", run: async (path: string) => new Map([[path, 1n]]) })
expectTypeOf(plain).toEqualTypeOf<Job.Job<string, Map<string, bigint>, Error, never>>()
expectTypeOf<Batch.Stored<Map<string, bigint>>>().toEqualTypeOf<Array<[string, string]>>()
expectTypeOf<Batch.Stored<void>>().toEqualTypeOf<null>()
expectTypeOf<Batch.Stored<{ at?: Date; all: Date[] }>>().toEqualTypeOf<{ at?: string; all: string[] }>()

const old = Job.make({ name: "old", input: OldSchema.NumberFromString, run: async (count) => count + 1 })
expectTypeOf(old).toEqualTypeOf<Job.Job<string, number, Error, never>>()

declare const standard: StandardSchemaV1<string, Date>
const dated = Job.make({ name: "dated", input: standard, run: async (date) => date.getTime() })
expectTypeOf(dated).toEqualTypeOf<Job.Job<string, number, Error, never>>()

// A job's own tests may still make a context by hand.
export const context: Job.ItemContext = { signal: AbortSignal.abort(), attempt: 1, index: 0, key: "a" }

Job.make({
  name: "around",
  params: Schema.Struct({ size: Schema.Number }),
  setup: async ({ params, onClose }) => {
    onClose(async () => {})
    return { pool: new Array<string>(params.size) }
  },
  weight: (text: string) => text.length,
  run: async (text: string, { params, resources, step }) => {
    expectTypeOf([params.size, resources.pool] as const).toEqualTypeOf<readonly [number, string[]]>()
    expectTypeOf(step("json", async () => ({ at: new Date(), text }))).toEqualTypeOf<
      Promise<{ at: string; text: string }>
    >()
    expectTypeOf(step("plain", ({ key }) => key.length)).toEqualTypeOf<Promise<number>>()
    expectTypeOf(step("schema", async () => new Date(), { schema: Schema.Date })).toEqualTypeOf<Promise<Date>>()
    // @ts-expect-error the value does not fit the schema
    await step("wrong", async () => "text", { schema: Schema.Date })
  }
})

const stepped = Job.make({
  name: "stepped",
  run: (id: number, { step, params }) =>
    Effect.gen(function* () {
      expectTypeOf(params.model).toEqualTypeOf<string | undefined>()
      const when = yield* step("read", Effect.as(Db, new Date()))
      yield* step("write", ({ key }) => Effect.fail(new NotFound({ id: id + key.length, at: new Date() })), {
        timeout: 5
      })
      return when
    })
})
expectTypeOf(stepped).toEqualTypeOf<Job.Job<number, string, NotFound | Cause.TimeoutException, Db>>()

const embed = Job.grouped({
  name: "embed",
  size: 10,
  input: Schema.NumberFromString,
  run: (ids, { members }) =>
    Effect.as(
      Db,
      ids.map((id) => (id > members.length ? Either.left(new Broken()) : Either.right([id])))
    )
})
expectTypeOf(embed).toEqualTypeOf<Job.Job<string, number[], Broken, Db>>()
const lengths = Job.grouped({
  name: "a",
  size: 2,
  run: async (all: string[]) => all.map((one) => one.length || new Error())
})
expectTypeOf(lengths).toEqualTypeOf<Job.Job<string, number, Error, never>>()
const insert = Job.grouped({ name: "insert", size: 2, run: async (_rows: Array<{ id: string }>) => {} })
expectTypeOf(insert).toEqualTypeOf<Job.Job<{ id: string }, void, Error, never>>()
// @ts-expect-error a group gives a list
Job.grouped({ name: "wrong", size: 2, run: async (all: string[]) => all.length })
