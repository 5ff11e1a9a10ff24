import { Effect } from "effect"
import { Limiter, SingleFlight } from "taskwright"
import { expectTypeOf } from "vitest"

declare const load: Effect.Effect<number, "missing", "Db">

export const checks = Effect.gen(function* () {
  const limiter = yield* Limiter.make({ perKey: (host: string) => ({ concurrency: host.length }) })
  expectTypeOf(limiter.run(load, { key: "a" })).toEqualTypeOf<typeof load>()
  // @ts-expect-error keys have the type that `perKey` takes
  limiter.run(load, { key: 1 })

  const bounded = yield* Limiter.make<string>({ maxWaiting: 10 })
  expectTypeOf(bounded.run(load)).toEqualTypeOf<Effect.Effect<number, "missing" | Limiter.LimiterFull, "Db">>()
  // @ts-expect-error it would add an error to a type that is fixed
  limiter.adjust({ maxWaiting: 10 })

  const adaptive = yield* Limiter.make({ adaptive: true })
  expectTypeOf(adaptive.run(load)).toEqualTypeOf<Effect.Effect<number, "missing" | Limiter.ServiceDown, "Db">>()
  const both = yield* Limiter.make({ adaptive: { classify: () => "down" }, maxWaiting: 10 })
  expectTypeOf(both.run(Effect.void)).toEqualTypeOf<Effect.Effect<void, Limiter.LimiterFull | Limiter.ServiceDown>>()
  yield* Limiter.make({ adaptive: { classify: (error) => (error === "busy" ? "overload" : undefined) }, maxWaiting: 1 })
  expectTypeOf<ReturnType<typeof Limiter.make<string>>>().toEqualTypeOf<Effect.Effect<Limiter.Limiter<string>>>()

  const flight = yield* SingleFlight.make<string, number, "missing">()
  expectTypeOf(flight.run("a", load)).toEqualTypeOf<typeof load>()
  // A caller may join another's run, so even one that cannot fail gets the shared error type.
  expectTypeOf(flight.run("a", Effect.succeed(1))).toEqualTypeOf<Effect.Effect<number, "missing">>()
  // @ts-expect-error every run gives the same type
  flight.run("a", Effect.succeed("text"))
})
