import { type Cause, Context, Effect, type Layer, Stream } from "effect"
import type { AggregateFailure, Cancellation, Outcome, Parallel } from "taskwright"
import { Query, Threads } from "taskwright/threads"
import { expectTypeOf } from "vitest"

interface TooBig {
  readonly _tag: "TooBig"
}
interface Work {
  version: string
  length: (text: string) => number
  later: (text: string, context: Threads.Context) => Promise<boolean>
  check: (n: number) => Effect.Effect<string, TooBig>
  spin: () => never
  scale: (n: number, context: Threads.Context<{ factor: number }>) => number
  needsService: (n: number) => Effect.Effect<number, never, "Database">
  pad: (text: string, width: number) => string
  isText: (value: unknown) => value is string
  letters: (text: string) => Generator<string>
  add: (sum: number, n: number) => number
  tally: (counts: Map<string, number>, word: string) => Map<string, number>
}
type Own = Threads.WorkerFailed | Threads.NotCloneable
declare const pool: Threads.Pool<Work>
declare const token: Cancellation.Token

expectTypeOf(pool.run("length", "a")).toEqualTypeOf<Effect.Effect<number, Error | Own>>()
expectTypeOf(pool.run("later", "a")).toEqualTypeOf<Effect.Effect<boolean, Error | Own>>()
expectTypeOf(pool.run("check", 1)).toEqualTypeOf<Effect.Effect<string, TooBig | Own>>()
expectTypeOf(pool.run("spin", undefined)).toEqualTypeOf<Effect.Effect<never, Error | Own>>()
expectTypeOf(pool.run("check", 1, { timeout: "1 second", token })).toEqualTypeOf<
  Effect.Effect<string, TooBig | Own | Cause.TimeoutException | Cancellation.Cancelled>
>()
Effect.catchTag(pool.run("length", "a"), "WorkerFailed", (error) => Effect.succeed(error.reason))
pool.run("scale", 1, { data: { factor: 2 } })

// @ts-expect-error: the wrong input
pool.run("length", 1)
// @ts-expect-error: not a function
pool.run("version", undefined)
// @ts-expect-error: services cannot cross to a thread
pool.run("needsService", 1)
// @ts-expect-error: its second parameter would be given the context
pool.run("pad", "a")
// @ts-expect-error: it declares data
pool.run("scale", 1)
// @ts-expect-error: the wrong data
pool.map("scale", [1], { data: { factor: "2" } })
// @ts-expect-error: the wrong items
pool.map("length", [1])
// @ts-expect-error: a range gives numbers
pool.for("length", 0, 5)
// @ts-expect-error: a misspelt option
pool.map("length", ["a"], { concurency: 1 })

expectTypeOf(pool.map("check", [1])).toEqualTypeOf<Effect.Effect<Array<string>, AggregateFailure<TooBig | Own>>>()
expectTypeOf(pool.settle("check", [1])).toEqualTypeOf<Effect.Effect<Array<Outcome.Outcome<string, TooBig | Own>>>>()
expectTypeOf(pool.for("check", 0, 5, { token, step: 2 })).toEqualTypeOf<
  Effect.Effect<Parallel.LoopResult, AggregateFailure<TooBig | Own> | Cancellation.Cancelled>
>()
expectTypeOf(pool.stream("check", Stream.fail("source" as const))).toEqualTypeOf<
  Stream.Stream<string, AggregateFailure<TooBig | Own | "source">>
>()
pool.forEach("length", ["a"], { transfer: (item) => (expectTypeOf(item).toExtend<string>(), []) })

class Workers extends Context.Tag("Workers")<Workers, Threads.Pool<Work>>() {}
expectTypeOf(Threads.layer(Workers, "work.js")).toEqualTypeOf<Layer.Layer<Workers, Threads.WorkerFailed>>()
Effect.flatMap(Threads.pool("untyped.js"), (untyped) => untyped.map("anything", [1], { data: 2 }))

const words = Query.from(pool, ["a", 1] as Array<string | number>)
  .filter("isText")
  .flatMap("letters")
expectTypeOf(words.map("length").map("check").toArray()).toEqualTypeOf<
  Effect.Effect<Array<string>, AggregateFailure<Error | TooBig | Own>>
>()
const _counted = words.reduce({
  initial: () => new Map(),
  step: "tally",
  combine: (left, right) => new Map([...left, ...right])
})
expectTypeOf<Effect.Effect.Success<typeof _counted>>().toEqualTypeOf<Map<string, number>>()
Query.range(pool, 0, 9)
  .map("scale", { data: { factor: 2 } })
  .reduce({ initial: () => 0, step: "add", combine: (left, right) => left + right })

// @ts-expect-error: the values are strings here
words.map("check")
// @ts-expect-error: it gives no boolean
words.filter("length")
// @ts-expect-error: it gives no iterable
words.flatMap("length")
// @ts-expect-error: it adds numbers
words.reduce({ initial: () => 0, step: "add", combine: (left) => left })
// @ts-expect-error: the wrong accumulator
Query.range(pool, 0, 9).reduce({ initial: () => "", step: "add", combine: (left) => left })
// @ts-expect-error: it declares data
Query.range(pool, 0, 9).map("scale")
