import { type Cause, Context, Data, Effect, type Scope, Stream } from "effect"
import { AggregateFailure, Cancellation, type Outcome, Parallel, Pipeline, Policy, Task, TaskGroup } from "taskwright"
import * as promises from "taskwright/promise"
import { expectTypeOf } from "vitest"

class NotFound extends Data.TaggedError("NotFound")<{ id: number }> {}
class Denied extends Data.TaggedError("Denied")<{ user: string }> {}
class Database extends Context.Tag("Database")<Database, string>() {}

declare const find: Effect.Effect<number, NotFound>
declare const check: Effect.Effect<string, Denied, Database>
declare const token: Cancellation.Token
type Both = AggregateFailure<NotFound | Denied>

// A group's error is inferred, through generators, nested starts and nested groups.
const group = TaskGroup.run(
  Effect.gen(function* () {
    yield* Task.start(Task.start(check))
    yield* Task.start(TaskGroup.run(Task.start(find)))
    yield* Task.background(Effect.fail("handled elsewhere"))
    return true
  })
)
expectTypeOf(group).toEqualTypeOf<Effect.Effect<boolean, Both, Database>>()
expectTypeOf(TaskGroup.run(Effect.asVoid(Task.start(Effect.void)))).toEqualTypeOf<Effect.Effect<void>>()

// @ts-expect-error A task needs a group, even one that cannot fail.
void Effect.runPromise(Task.start(Effect.void))
// @ts-expect-error So does background work.
void Effect.runPromise(Task.background(find))

// Handling narrows.
const withoutNotFound = group.pipe(AggregateFailure.catchTag("NotFound", (error) => Effect.succeed(error.id)))
expectTypeOf(withoutNotFound).toEqualTypeOf<Effect.Effect<boolean | number, AggregateFailure<Denied>, Database>>()
expectTypeOf(AggregateFailure.catchTag(withoutNotFound, "Denied", (error) => Effect.succeed(error.user))).toEqualTypeOf<
  Effect.Effect<boolean | number | string, never, Database>
>()
// @ts-expect-error No such tag.
AggregateFailure.catchTag(group, "Missing", () => Effect.void)
expectTypeOf(group.pipe(AggregateFailure.handle((error) => error._tag === "Denied"))).toEqualTypeOf<
  Effect.Effect<boolean | undefined, AggregateFailure<NotFound>, Database>
>()
expectTypeOf(group.pipe(AggregateFailure.first)).toEqualTypeOf<Effect.Effect<boolean, NotFound | Denied, Database>>()

// `when` narrows the outcome, and tuples keep their positions.
declare const found: Task.Task<number, NotFound>
declare const checked: Task.Task<string, Denied>
Task.continueWith(
  found,
  (outcome) => Effect.succeed(expectTypeOf(outcome).toEqualTypeOf<Outcome.Succeeded<number>>()),
  { when: "succeeded" }
)
Task.continueWith(
  found,
  (outcome) => Effect.succeed(expectTypeOf(outcome).toEqualTypeOf<Outcome.Failed<NotFound> | Outcome.Died>()),
  { when: "failed" }
)
// @ts-expect-error Without `when` there may be no value.
Task.continueWith(found, (outcome) => Effect.succeed(outcome.value))
expectTypeOf(Task.whenAll([found, checked])).toEqualTypeOf<Effect.Effect<[number, string], Both>>()
expectTypeOf(Effect.flatMap(Task.whenAny([found, checked]), (winner) => Task.join(winner))).toEqualTypeOf<
  Effect.Effect<number | string, NotFound | Denied>
>()

// Loops wrap, flatten, and add Cancelled only with a token.
expectTypeOf(Parallel.map([1], Effect.succeed)).toEqualTypeOf<Effect.Effect<Array<number>>>()
expectTypeOf(Parallel.map([1], () => Parallel.map([2], () => find))).toEqualTypeOf<
  Effect.Effect<Array<Array<number>>, AggregateFailure<NotFound>>
>()
expectTypeOf(Parallel.map(Stream.fromEffect(check), () => find, { token })).toEqualTypeOf<
  Effect.Effect<Array<number>, Both | Cancellation.Cancelled, Database>
>()
expectTypeOf(Parallel.settle(new Set([1]), () => find)).toEqualTypeOf<
  Effect.Effect<Array<Outcome.Outcome<number, NotFound>>>
>()
expectTypeOf(Parallel.invoke([find, check])).toEqualTypeOf<Effect.Effect<[number, string], Both, Database>>()
expectTypeOf(Parallel.invoke({ find, check })).toEqualTypeOf<
  Effect.Effect<{ find: number; check: string }, Both, Database>
>()
expectTypeOf(
  Parallel.reduce([1], { initial: () => 0, step: (sum, item) => Effect.succeed(sum + item), combine: (a, b) => a + b })
).toEqualTypeOf<Effect.Effect<number>>()

// Policies.
expectTypeOf(find.pipe(Policy.timeout(5), Policy.retry({ while: (error) => error._tag === "NotFound" }))).toEqualTypeOf<
  Effect.Effect<number, AggregateFailure<NotFound | Cause.TimeoutException>>
>()
expectTypeOf(find.pipe(Policy.fallback(() => check))).toEqualTypeOf<Effect.Effect<number | string, Both, Database>>()
expectTypeOf(Policy.fallback(find, (error) => Effect.succeed(error.id))).toEqualTypeOf<Effect.Effect<number>>()
expectTypeOf(group.pipe(Policy.wrapErrors((error) => error._tag))).toEqualTypeOf<
  Effect.Effect<boolean, AggregateFailure<"NotFound" | "Denied">, Database>
>()
expectTypeOf(Cancellation.guard(find, token)).toEqualTypeOf<Effect.Effect<number, NotFound | Cancellation.Cancelled>>()

// A callback may fail only as its source says.
declare const source: Cancellation.Source<NotFound>
Cancellation.register(source, find)
expectTypeOf(Cancellation.cancel(source)).toEqualTypeOf<Effect.Effect<void, AggregateFailure<NotFound>>>()
// @ts-expect-error A bare token has nobody to fail to.
Cancellation.register(token, find)

expectTypeOf(promises.map([1], async (item) => `${item}`)).toEqualTypeOf<Promise<Array<string>>>()
expectTypeOf(promises.group(async ({ start }) => await start(async () => 1))).toEqualTypeOf<Promise<number>>()
// @ts-expect-error The runtime has no Database.
void promises.createRuntime().run(check)

// Generic code can join too.
export const startAndJoin = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E, Task.Supervised<E>> =>
  Effect.flatMap(Task.start(effect), Task.join)

// A generic call written inside `invoke` requires nothing of its own.
expectTypeOf(Parallel.invoke([Parallel.map([1], Effect.succeed), Policy.retry(Effect.void, {})])).toEqualTypeOf<
  Effect.Effect<[Array<number>, void]>
>()

// Generic helpers can name their error type.
export const mapAll = <A, B, E, R>(
  items: Array<A>,
  f: (item: A) => Effect.Effect<B, E, R>
): Effect.Effect<Array<B>, Parallel.LoopError<E>, R> => Parallel.map(items, f)
export const runAll = <A, E, R>(
  items: Array<A>,
  f: (item: A) => Effect.Effect<void, E, R>
): Effect.Effect<Parallel.LoopResult, AggregateFailure.Of<E>, R> =>
  Parallel.forEach(items, f, { concurrency: "inherit" })
export const streamAll = <A, B, E, R>(
  items: Array<A>,
  f: (item: A) => Effect.Effect<B, E, R>
): Stream.Stream<B, AggregateFailure.Of<E>, R> => Parallel.stream(items, f, { batching: true, ordered: false })
export const inOwnGroup = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, AggregateFailure.Of<E>, R> =>
  TaskGroup.run(Effect.flatMap(Task.start(effect), Task.join))
export const supervise = <A, E, R>(
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, AggregateFailure.Of<E | Task.ChildError<R>>, Exclude<R, Task.Supervised<unknown>>> =>
  TaskGroup.run(effect)
expectTypeOf(supervise(Effect.asVoid(Task.start(find)))).toEqualTypeOf<
  Effect.Effect<void, AggregateFailure<NotFound>>
>()
expectTypeOf(Effect.asVoid(Task.start(find)).pipe(TaskGroup.run)).toEqualTypeOf<
  Effect.Effect<void, AggregateFailure<NotFound>>
>()
export const withToken = <E>(effect: Effect.Effect<void, E>): Effect.Effect<unknown, Parallel.LoopError<E>> =>
  // @ts-expect-error With a token, the error type must admit Cancelled.
  Parallel.map([1], () => effect, { token })
// Options that may hold a token count as holding one.
declare const someOptions: Parallel.Options
expectTypeOf(Parallel.map([1], Effect.succeed, someOptions)).toEqualTypeOf<
  Effect.Effect<Array<number>, Cancellation.Cancelled>
>()

// A group's handle meets the requirements of a group and of a Scope.
declare const service: TaskGroup.TaskGroup
expectTypeOf(TaskGroup.make({ onFailure: () => check })).toEqualTypeOf<
  Effect.Effect<TaskGroup.TaskGroup, never, Database | Scope.Scope>
>()
expectTypeOf(service.start(Effect.all([Task.start(find), Effect.scope, check], { discard: true }))).toEqualTypeOf<
  Effect.Effect<Task.Task<void, Denied>, never, Database>
>()

declare const pages: (item: number) => AsyncIterable<string>
expectTypeOf(Pipeline.stream([1], (input) => input.transformMany(pages))).toEqualTypeOf<Stream.Stream<string>>()
expectTypeOf(Pipeline.stream([1], (input) => input.transformMany(() => Effect.map(find, pages)))).toEqualTypeOf<
  Stream.Stream<string, AggregateFailure<NotFound>>
>()
