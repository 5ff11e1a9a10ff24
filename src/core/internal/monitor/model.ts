import * as Data from "effect/Data"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { AggregateFailure } from "../../AggregateFailure.js"

/** The config does not fit the reader's schema. Nothing was opened or stopped. */
export class InvalidConfig extends Data.TaggedError("InvalidConfig")<{ readonly message: string }> {}

/** The device gave nothing for as long as `idleTimeout` allows. */
export class IdleTimeout extends Data.TaggedError("IdleTimeout")<{
  readonly idleMillis: number
  readonly message: string
}> {}

/** An instrument ended before it had given as many values as `sample` asked for. */
export class EndedEarly extends Data.TaggedError("EndedEarly")<{
  readonly received: number
  readonly message: string
}> {}

/** What a run fails with: the errors of `open` or `read`, followed by any of `close`. */
export type RunError<E> = AggregateFailure<AggregateFailure.Member<E> | IdleTimeout>

/** One value from a device. */
export interface Reading<out A> {
  readonly value: A
  /** When the reader gave it, in milliseconds since 1970 by Effect's `Clock`. */
  readonly timestamp: number
  /** Its position in the run, from 0. A gap means that this subscriber's buffer dropped readings. */
  readonly index: number
}

/** What a monitor is doing, and since when (`timestamp`, in milliseconds since 1970). It begins as `stopped`. */
export type Status<E> =
  | { readonly state: "starting" | "running" | "stopped"; readonly timestamp: number }
  | {
      readonly state: "reconnecting"
      readonly timestamp: number
      readonly cause: RunError<E>
      /** How many connections have failed since the last healthy spell. */
      readonly attempt: number
      /** The wait before the next `open`. */
      readonly delayMillis: number
    }
  | { readonly state: "failed"; readonly timestamp: number; readonly cause: RunError<E> }

/** How a monitor reads, and what it does about failures. */
export interface Options<E = unknown, R = never> {
  /** The name in failures and messages. Default: the reader's. */
  readonly name?: string | undefined
  /** The time from one poll to the next, in place of the reader's own; 0 reads without a pause. Not for pushed readers. */
  readonly interval?: Duration.DurationInput | undefined
  /** Ends each run after this many readings, without reading ahead. */
  readonly count?: number | undefined
  /** Fails a connection that gives no value for this long. The wait after a value, for a subscriber or poll, is left out. */
  readonly idleTimeout?: Duration.DurationInput | undefined
  /** Reopens after an expected error, for as long as the schedule goes on. Its input is the connection's first error. */
  readonly restart?: Schedule.Schedule<unknown, AggregateFailure.Member<E> | IdleTimeout, R> | undefined
  /** A connection that has worked for this long starts the `restart` schedule afresh. Default: 30 s. */
  readonly healthyAfter?: Duration.DurationInput | undefined
}

/** One subscriber's buffer. */
export interface SubscribeOptions {
  /** The most readings it holds. Default: 1,024. */
  readonly capacity?: number | undefined
  /** With the buffer full, `"wait"` (the default) holds the reader back, and so every subscriber; the others drop. */
  readonly whenFull?: "wait" | "dropOldest" | "dropNewest" | undefined
  /** Goes on through stops, failures and starts until the monitor's scope closes. The Stream then never fails. */
  readonly acrossRuns?: boolean | undefined
}

/** A subscriber's place. It fills from the moment it is made. */
export interface Subscription<out A, out E> {
  /** Gives what is buffered before it ends or fails as the run did. Run it once: leaving it unsubscribes. */
  readonly readings: Stream.Stream<Reading<A>, RunError<E>>
  /** How many readings were dropped because the buffer was full. */
  readonly dropped: Effect.Effect<number>
}

/** A config argument, which may be left out if the reader needs none. */
export type ConfigArgument<Input> = undefined extends Input ? [config?: Input] : [config: Input]

/**
 * A supervised read loop. A *run* lasts from `start` until `stop`, the end of the values, or a failure that is not
 * restarted. `start`, `stop`, `join` and a Stream of readings can each receive a run's failure. One that none of them
 * received is logged as a warning after 5 s, and goes to `Unobserved` at the next `start` or when the scope closes.
 */
export interface Monitor<out A, out E = never, Input = unknown> {
  /**
   * Begins a run and returns once the device is open, or the first restart is scheduled. A run with an equal config is
   * left alone; one with another config is stopped first. A defect once the scope has closed.
   */
  readonly start: (...config: ConfigArgument<Input>) => Effect.Effect<void, InvalidConfig | RunError<E>>
  /**
   * Interrupts the read and returns after `close`. It fails if the run that it ended did, or if the last run failed
   * and nobody has received that yet. Otherwise stopping a stopped monitor does nothing.
   */
  readonly stop: Effect.Effect<void, RunError<E>>
  /** Waits for the latest run to end, and fails if it did. Returns at once if there has been none. */
  readonly join: Effect.Effect<void, RunError<E>>
  /** Subscribes to the run in progress, or else the next. Call it before `start` to miss nothing. */
  readonly subscribe: (options?: SubscribeOptions) => Effect.Effect<Subscription<A, E>, never, Scope.Scope>
  /** The rest of the latest run, with backpressure, from when the Stream is run. Before any run it awaits the first. */
  readonly readings: Stream.Stream<Reading<A>, RunError<E>>
  /** The newest reading of the latest run. It stays after the run ends, so look at its `timestamp`. */
  readonly latest: Effect.Effect<Option.Option<Reading<A>>>
  /** The status now. */
  readonly status: Effect.Effect<Status<E>>
  /** The status now and each change, until the scope closes. It never holds the monitor back: it keeps the last 256. */
  readonly statuses: Stream.Stream<Status<E>>
  /** Like `statuses`, but it fills from the moment of the call. Run the Stream once. */
  readonly subscribeStatuses: Effect.Effect<Stream.Stream<Status<E>>, never, Scope.Scope>
  /** What was counted in the latest run: the reader's own counts, and `missedPolls`. A count of zero is absent. */
  readonly counts: Effect.Effect<Readonly<Record<string, number>>>
}
