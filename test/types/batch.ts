import { FileSystem, HttpClient } from "@effect/platform"
import * as OldSchema from "@effect/schema/Schema"
import type { StandardSchemaV1 } from "@standard-schema/spec"
import { Context, Data, Effect, Layer, Schema, Stream } from "effect"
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
