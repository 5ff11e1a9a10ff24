import * as Chunk from "effect/Chunk"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import { hasProperty } from "effect/Predicate"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Contravariant, Covariant } from "effect/Types"
import { badOption, durationMillis } from "../../../shared/options.js"
import { isForeignEffect } from "../../../shared/foreignEffect.js"
import { foreignValue } from "../ownEffect.js"

const ReaderTypeId: unique symbol = Symbol.for("taskwright/Monitor/Reader")

/** A device that gives values of `A`, fails with `E`, and is opened with a config of `Input`. */
export interface Reader<out A, out E = never, in Input = unknown> {
  readonly [ReaderTypeId]: { readonly _A: Covariant<A>; readonly _E: Covariant<E>; readonly _I: Contravariant<Input> }
  readonly name: string
  readonly kind: "polled" | "pushed"
}

/** Counts things worth knowing that are not failures, such as lines skipped. They appear in `monitor.counts`. */
export type Count = (name: string, amount?: number) => void

/** What polled and pushed readers have in common. */
interface Lifecycle<Config, Input, Handle, OpenError, CloseError> {
  /** The name in failures and messages. */
  readonly name: string
  /** Checks and decodes what `start` is given; unknown keys are refused. Without it, any config passes as it is. */
  readonly config?: Schema.Schema<Config, Input>
  /** Opens one connection. What it adds to its Scope is released after `close`, also if it fails half-way. */
  readonly open?: (config: Config, count: Count) => Effect.Effect<Handle, OpenError, Scope.Scope>
  /**
   * Runs exactly once for each `open` that succeeded. So that no handle is lost, `stop` lets an `open` in progress
   * finish if there is a `close`, and interrupts it if there is none.
   */
  readonly close?: (handle: Handle) => Effect.Effect<unknown, CloseError>
}

/** A device that is asked for each value. */
export interface Polled<A, E, Config, Input, Handle, OpenError, CloseError> extends Lifecycle<
  Config,
  Input,
  Handle,
  OpenError,
  CloseError
> {
  /** Gives one value. It is interrupted by `stop`, and never overlaps another `read` or `close`. */
  readonly read: (handle: Handle) => Effect.Effect<A, E>
  /** The time from one poll to the next, unless the monitor sets another; 0 reads without a pause. Default: 1 s. */
  readonly interval?: Duration.DurationInput
}

/** A device that sends values at its own pace. */
export interface Pushed<A, E, Config, Input, Handle, OpenError, CloseError> extends Lifecycle<
  Config,
  Input,
  Handle,
  OpenError,
  CloseError
> {
  /** The values of one connection. Its end is the end of the run; to be restarted instead, fail. */
  readonly read: (handle: Handle) => Stream.Stream<A, E>
}

/** What the monitor offers to a connection. */
export interface Feed<A> {
  readonly emit: (values: ReadonlyArray<A>) => Effect.Effect<void>
  /** Repeats `read` at the monitor's interval. */
  readonly poll: <E>(read: Effect.Effect<void, E>) => Effect.Effect<void, E>
}

interface Connection<A, E> {
  readonly read: (feed: Feed<A>) => Effect.Effect<void, E>
  readonly close: Effect.Effect<unknown, E>
}

/** A reader as the monitor sees it. */
export interface Driver<A, E> {
  readonly name: string
  readonly kind: "polled" | "pushed"
  readonly config: Schema.Schema<unknown> | undefined
  readonly intervalMillis: number
  readonly hasClose: boolean
  readonly connect: (config: unknown, count: Count) => Effect.Effect<Connection<A, E>, E, Scope.Scope>
}

export const driverOf = <A, E>(reader: Reader<A, E, never>): Driver<A, E> => {
  if (hasProperty(reader, ReaderTypeId)) return reader as typeof reader & Driver<A, E>
  throw badOption("reader", "made by Monitor.polled or Monitor.pushed", reader)
}

const variance = { _A: identity<never>, _E: identity<never>, _I: identity }
const toReader = <A, E, Input>(driver: Driver<A, E>): Reader<A, E, Input> => ({ ...driver, [ReaderTypeId]: variance })

/** Effect's own words for an async `read` would be "Not a valid effect: {}". */
const checked = <A, E, R>(field: string, result: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
  if (Effect.isEffect(result)) return result
  if (isForeignEffect(result)) throw foreignValue("effect")
  throw new TypeError(
    `A reader's \`${field}\` must return an Effect. Wrap it in Effect.sync, or Effect.tryPromise if async`
  )
}

export const makeReader = <A, E, Config, Input, Handle, OpenError, CloseError>(
  kind: Reader<A>["kind"],
  definition: Lifecycle<Config, Input, Handle, OpenError, CloseError> & {
    readonly read: unknown
    readonly interval?: Duration.DurationInput
  },
  read: (handle: Handle, feed: Feed<A>) => Effect.Effect<void, E>
): Reader<A, E | OpenError | CloseError, Input> => {
  if (typeof definition.name !== "string") throw badOption("name", "a string", definition.name)
  if (typeof definition.read !== "function") throw badOption("read", "a function", definition.read)
  return toReader<A, E | OpenError | CloseError, Input>({
    name: definition.name,
    kind,
    config: definition.config as Driver<A, E>["config"],
    intervalMillis: durationMillis("interval", definition.interval ?? 1000),
    hasClose: definition.close !== undefined,
    connect: (config, count) => {
      const opening = definition.open
        ? checked("open", definition.open(config as Config, count))
        : Effect.succeed(config as Handle)
      return Effect.map(opening, (handle) => ({
        read: (feed) => read(handle, feed),
        close: Effect.suspend(() => (definition.close ? checked("close", definition.close(handle)) : Effect.void))
      }))
    }
  })
}

export const pollInto = <A, E>(feed: Feed<A>, read: () => Effect.Effect<A, E>): Effect.Effect<void, E> =>
  feed.poll(
    Effect.flatMap(
      Effect.suspend(() => checked("read", read())),
      (value) => feed.emit([value])
    )
  )

export const pushInto = <A, E>(feed: Feed<A>, values: Stream.Stream<A, E>): Effect.Effect<void, E> =>
  hasProperty(values, Stream.StreamTypeId)
    ? Stream.runForEachChunk(values, (chunk) => feed.emit(Chunk.toReadonlyArray(chunk)))
    : hasProperty(values, "~effect/Stream")
      ? Effect.die(foreignValue("Stream"))
      : Effect.die(
          new TypeError("A pushed reader's `read` must return a Stream, such as Stream.fromAsyncIterable gives")
        )

export const transformReader = <A, B, E, Input>(
  reader: Reader<A, E, Input>,
  makeStep: (count: Count) => (value: A) => Iterable<B>,
  name: string = reader.name
): Reader<B, E, Input> => {
  const driver = driverOf(reader)
  const transformed = (feed: Feed<B>, step: (value: A) => Iterable<B>): Feed<A> => ({
    poll: feed.poll,
    emit: (values) => {
      const results: Array<B> = []
      try {
        for (const value of values) for (const result of step(value)) results.push(result)
      } catch (defect) {
        return Effect.zipRight(feed.emit(results), Effect.die(defect))
      }
      return feed.emit(results)
    }
  })
  return toReader({
    ...driver,
    name,
    connect: (config, count) =>
      Effect.map(driver.connect(config, count), ({ read, close }) => ({
        read: (feed) => read(transformed(feed, makeStep(count))),
        close
      }))
  })
}
