import { Context, Effect, type Scope, Stream } from "effect"
import { type AggregateFailure, type Cancellation, Pipeline } from "taskwright"
import { expectTypeOf } from "vitest"

class Db extends Context.Tag("Db")<Db, object>() {}
declare const parse: (line: string) => Effect.Effect<number, "bad line">
declare const save: (rows: unknown) => Effect.Effect<void, "full", Db>
declare const token: Cancellation.Token
type Made<In, Out, E, R = never> = Effect.Effect<Pipeline.Pipeline<In, Out, E>, never, R | Scope.Scope>

const numbers = Pipeline.input<string>().transform(parse)

// Items, errors and services flow through the stages.
expectTypeOf(Pipeline.make(numbers.batch({ size: 2 }))).toEqualTypeOf<
  Made<string, Array<number>, AggregateFailure<"bad line">>
>()
expectTypeOf(Pipeline.make(numbers.action(save))).toEqualTypeOf<
  Made<string, never, AggregateFailure<"bad line" | "full">, Db>
>()
expectTypeOf(
  Pipeline.make(Pipeline.input<string>().transformMany((line) => Effect.succeed([line.length])))
).toEqualTypeOf<Made<string, number, never>>()
expectTypeOf(Pipeline.make(Pipeline.input<string>(), { token })).toEqualTypeOf<
  Made<string, string, Cancellation.Cancelled>
>()

// @ts-expect-error a stage must take what the one before it gives
numbers.transform(parse)
// @ts-expect-error nothing follows an action
numbers.action(save).batch({ size: 2 })
// @ts-expect-error an annotation cannot talk an error away
export const hidden: Pipeline.Blueprint<string, number, never> = Pipeline.input<string>().transform(parse)

// A dead-letter branch gets the item and its error, and its own errors replace the stage's.
const diverting = Pipeline.input<string>().transform(parse, {
  deadLetter: (letters) =>
    letters.action((letter) => {
      expectTypeOf(letter).toEqualTypeOf<Pipeline.DeadLetter<string, "bad line">>()
      return save(letter)
    })
})
expectTypeOf(Pipeline.make(diverting)).toEqualTypeOf<Made<string, number, AggregateFailure<"full">, Db>>()
const logging = Pipeline.input<string>().transform((line) => parse(line), {
  deadLetter: (letters) => letters.action(({ error }) => Effect.log(error.length))
})
expectTypeOf(Pipeline.make(logging)).toEqualTypeOf<Made<string, number, never>>()
// @ts-expect-error it must end in an action
Pipeline.input<string>().transform(parse, { deadLetter: (letters) => letters.batch({ size: 2 }) })

// Filters and routes narrow, and only routes with no `otherwise` can leave an item over.
const mixed = Pipeline.input<string | number>()
expectTypeOf(Pipeline.make(mixed.filter((item) => typeof item === "string"))).toEqualTypeOf<
  Made<string | number, string, never>
>()
expectTypeOf(Pipeline.make(numbers.filter((item) => item > 0, { concurrency: 2 }))).toEqualTypeOf<
  Made<string, number, AggregateFailure<"bad line">>
>()
expectTypeOf(Pipeline.make(mixed.filter((item) => Effect.as(save(item), true)))).toEqualTypeOf<
  Made<string | number, string | number, AggregateFailure<"full">, Db>
>()
const open = mixed.route((routes) =>
  routes.when(
    (item) => typeof item === "string",
    (lines) => lines.transform(parse)
  )
)
expectTypeOf(Pipeline.make(open)).toEqualTypeOf<
  Made<string | number, number, AggregateFailure<"bad line" | Pipeline.Unrouted>>
>()
const closed = mixed.route((routes) =>
  routes
    .when(
      (item) => item === 0,
      (zeros) => zeros.action(() => Effect.void)
    )
    .otherwise((rest) => rest)
)
expectTypeOf(Pipeline.make(closed)).toEqualTypeOf<Made<string | number, string | number, never>>()

// Branches merge.
const forked = Pipeline.input<string>().broadcast([
  (lines) => lines.transform(parse),
  (lines) => lines.batch({ size: 2 }),
  (lines) => lines.action(save)
])
expectTypeOf(Pipeline.make(forked)).toEqualTypeOf<
  Made<string, number | Array<string>, AggregateFailure<"bad line" | "full">, Db>
>()

expectTypeOf(
  Pipeline.stream(Stream.concat(Stream.succeed("1"), Stream.fail("gone" as const)), (lines) => lines.transform(parse))
).toEqualTypeOf<Stream.Stream<number, AggregateFailure<"bad line" | "gone">>>()
