import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import type { AggregateFailure } from "./AggregateFailure.js"
import { makeMonitor } from "./internal/monitor/handle.js"
import type { IdleTimeout, InvalidConfig, Monitor, Options, Reading, RunError } from "./internal/monitor/model.js"
import { EndedEarly } from "./internal/monitor/model.js"
import type { Count, Polled, Pushed, Reader } from "./internal/monitor/reader.js"
import { driverOf, makeReader, pollInto, pushInto, transformReader } from "./internal/monitor/reader.js"
import { wholeNumber } from "../shared/options.js"
import { Origin } from "../shared/origin.js"
import { counted, printable } from "../shared/text.js"
import * as Parallel from "./Parallel.js"

export { EndedEarly, IdleTimeout, InvalidConfig } from "./internal/monitor/model.js"
export type { Monitor, Options, Reading, RunError, Status } from "./internal/monitor/model.js"
export type { SubscribeOptions, Subscription } from "./internal/monitor/model.js"
export type { Count, Polled, Pushed, Reader } from "./internal/monitor/reader.js"

/** A reader, or an effect that gives one: its service tag, or a scoped set-up. */
export type Source<A, E, Input, SetupError = never, R = never> =
  Reader<A, E, Input> | Effect.Effect<Reader<A, E, Input>, SetupError, R>

/**
 * A reader that is asked for each value. Polls keep to a fixed grid from the moment it opens, so they do not drift;
 * those that a slow read overruns are skipped and counted. Without `open`, the handle is the config.
 */
export const polled = <A, E = never, Config = unknown, Input = unknown, Handle = Config, E2 = never, E3 = never>(
  definition: Polled<A, E, Config, Input, Handle, E2, E3>
): Reader<A, E | E2 | E3, Input> =>
  makeReader("polled", definition, (handle, feed) => pollInto(feed, () => definition.read(handle)))

/** A reader whose device sends values at its own pace. Without `open`, the handle is the config. */
export const pushed = <A, E = never, Config = unknown, Input = unknown, Handle = Config, E2 = never, E3 = never>(
  definition: Pushed<A, E, Config, Input, Handle, E2, E3>
): Reader<A, E | E2 | E3, Input> =>
  makeReader("pushed", definition, (handle, feed) => pushInto(feed, definition.read(handle)))

/**
 * Puts a protocol on top of a reader: each of its values becomes any number of new ones. `makeStep` is called for each
 * connection, so the step may keep state. Only the new values count against an idle timeout.
 */
export const transform = <A, B, E, Input>(
  reader: Reader<A, E, Input>,
  makeStep: (count: Count) => (value: A) => Iterable<B>,
  options: { readonly name?: string | undefined } = {}
): Reader<B, E, Input> => transformReader(reader, makeStep, options.name)

const resolve = <A, E, Input, SetupError, R>(
  source: Source<A, E, Input, SetupError, R>
): Effect.Effect<Reader<A, E, Input>, SetupError, R> => (Effect.isEffect(source) ? source : Effect.succeed(source))

/**
 * Makes a stopped monitor. Closing the scope stops it and waits for `close`.
 *
 * @example
 * ```ts
 * import { Effect, Stream } from "effect"
 * import { Monitor } from "taskwright"
 *
 * const dice = Monitor.polled({ name: "dice", read: () => Effect.sync(() => Math.ceil(Math.random() * 6)) })
 * const program = Effect.gen(function* () {
 *   const monitor = yield* Monitor.make(dice, { interval: "100 millis", count: 3 })
 *   const { readings } = yield* monitor.subscribe()
 *   yield* monitor.start()
 *   yield* Stream.runForEach(readings, ({ value }) => Effect.log(value))
 * })
 * await Effect.runPromise(Effect.scoped(program))
 * ```
 */
export const make = <A, E, Input, SetupError = never, R = never, R2 = never>(
  source: Source<A, E, Input, SetupError, R>,
  options: Options<NoInfer<E>, R2> = {}
): Effect.Effect<Monitor<A, E, Input>, SetupError, Scope.Scope | R | R2> =>
  Effect.flatMap(resolve(source), (reader) => makeMonitor(reader, options))

/** One run as a Stream, with backpressure: it opens when run, misses no reading, and closes when the Stream is left. */
export const stream = <A, E, Input, SetupError = never, R = never, R2 = never>(
  source: Source<A, E, Input, SetupError, R>,
  config: NoInfer<Input>,
  options: Options<NoInfer<E>, R2> = {}
): Stream.Stream<Reading<A>, SetupError | InvalidConfig | RunError<E>, Exclude<R | R2, Scope.Scope>> => {
  const origin = new Origin(stream)
  const started = Effect.flatMap(resolve(source), (reader) => startRun(reader, config, options, origin))
  return Stream.unwrapScoped(started)
}

const startRun = <A, E, Input, R>(
  reader: Reader<A, E, Input>,
  config: unknown,
  options: Options<E, R>,
  origin: Origin
) =>
  Effect.gen(function* () {
    const monitor = yield* makeMonitor(reader, options, origin)
    const { readings } = yield* monitor.subscribe()
    yield* monitor.start(config)
    return readings
  })

/** The values that `sample` took from one instrument, and their mean if they are numbers. */
export interface Sample<out A> {
  readonly values: ReadonlyArray<A>
  readonly mean: A extends number ? number : undefined
}

type AnySource = Source<unknown, unknown, never, unknown, unknown>
type Instruments = Readonly<Record<string, { readonly reader: AnySource; readonly config?: unknown }>>
type ReaderOf<S> = S extends Effect.Effect<infer One, unknown, unknown> ? One : S
type ValueOf<S> = ReaderOf<S> extends Reader<infer A, unknown, never> ? A : never
type InputOf<S> = ReaderOf<S> extends Reader<unknown, unknown, infer Input> ? Input : never
type ContextOf<S> = S extends Effect.Effect<unknown, unknown, infer R> ? Exclude<R, Scope.Scope> : never
type ErrorOf<S> =
  S extends Effect.Effect<infer One, infer E, unknown>
    ? E | ErrorOf<One>
    : S extends Reader<unknown, infer E, never>
      ? E
      : never
type Configured<Input> = undefined extends Input ? { readonly config?: Input } : { readonly config: Input }

/**
 * Opens every instrument at once, takes `count` values from each, and closes it. If one fails, goes silent or ends
 * early, the others are cancelled and closed, and there is no result. Each failure has its instrument's key as `name`.
 * `interval` applies to the polled ones.
 */
export const sample = <All extends Instruments>(
  instruments: All & { readonly [K in keyof All]: Configured<InputOf<All[K]["reader"]>> },
  options: { readonly count: number } & Pick<Options, "interval" | "idleTimeout">
): Effect.Effect<
  { [K in keyof All]: Sample<ValueOf<All[K]["reader"]>> },
  AggregateFailure.Of<ErrorOf<All[keyof All]["reader"]> | InvalidConfig | IdleTimeout | EndedEarly>,
  ContextOf<All[keyof All]["reader"]>
> => {
  const origin = new Origin(sample)
  const take = (name: string, { reader: source, config }: Instruments[string]) =>
    Effect.gen(function* () {
      const reader = yield* resolve(source)
      const interval = driverOf(reader).kind === "polled" ? options.interval : undefined
      const readings = yield* startRun(reader, config, { ...options, name, interval }, origin)
      const values = Chunk.toReadonlyArray(yield* Stream.runCollect(readings)).map(({ value }) => value)
      if (values.length < options.count) {
        const message = `${printable(name)} ended after ${counted(values.length, "value")} of ${options.count}`
        return yield* new EndedEarly({ received: values.length, message })
      }
      const areNumbers = values.every((value) => typeof value === "number")
      return { values, mean: areNumbers ? values.reduce((sum, value) => sum + value) / values.length : undefined }
    }).pipe(Effect.scoped)
  const each = Object.entries(instruments as Instruments).map(([name, one]) => [name, take(name, one)] as const)
  // The compiler cannot follow unlike instruments through their entries, nor see their runs' aggregates flatten.
  return Effect.zipRight(
    Effect.sync(() => wholeNumber("count", options.count, 1)),
    Parallel.invoke(Object.fromEntries(each), { onFailure: "cancel" })
  ) as never
}
