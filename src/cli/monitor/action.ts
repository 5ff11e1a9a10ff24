import * as Cause from "effect/Cause"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import { AggregateFailure } from "../../core/AggregateFailure.js"
import { aggregate } from "../../core/kernel.js"
import { describeError } from "../../shared/describe.js"
import * as Monitor from "../../core/Monitor.js"
import * as Unobserved from "../../core/Unobserved.js"
import { DeviceError, MissingPeer } from "../../devices/index.js"
import { execute, noteIfStuck } from "../execute.js"
import { complain } from "../terminal.js"
import { type Choice, choose } from "./choose.js"
import type { MonitorFlags } from "./flags.js"
import { openScreen, type Screen } from "./screen.js"

type Readings = Stream.Stream<Monitor.Reading<unknown>, Monitor.RunError<unknown>>

/** Everything in a cause. A run's failure is an aggregate already, raised as a defect if it holds one. */
const toAggregate = <E>(cause: Cause.Cause<E>): AggregateFailure<unknown> =>
  aggregate([{ cause, site: {} }]) ?? new AggregateFailure({})

const messageOf = (error: unknown): string =>
  error instanceof DeviceError || error instanceof MissingPeer || error instanceof Monitor.IdleTimeout
    ? error.message
    : describeError(error)

/** No amount of waiting mends these. */
const isPermanent = (error: unknown): boolean =>
  error instanceof MissingPeer || (error instanceof DeviceError && error.reason === "unsuitable")

const isUsersMistake = (error: unknown): boolean =>
  isPermanent(error) || (error instanceof DeviceError && (error.reason === "notFound" || error.reason === "forbidden"))

const reconnecting = Schedule.exponential(250).pipe(
  Schedule.union(Schedule.spaced(5000)),
  Schedule.whileInput((error: unknown) => !isPermanent(error))
)

/** `--interval` for a device that sets its own pace: a recording is slowed down, and a live one thinned out. */
const spaced = (readings: Readings, millis: number, { isRecording }: Choice): Readings => {
  if (isRecording) {
    const restamped = (reading: Monitor.Reading<unknown>) => ({ ...reading, timestamp: Date.now() })
    return Stream.map(
      Stream.zipLeft(Stream.rechunk(readings, 1), Stream.fromSchedule(Schedule.fixed(millis))),
      restamped
    )
  }
  return Stream.changesWith(readings, (a, b) => Math.floor(a.timestamp / millis) === Math.floor(b.timestamp / millis))
}

/** Tells of each outage once, and again only if its cause changes. */
const announceOutages = (statuses: Stream.Stream<Monitor.Status<unknown>>, screen: Screen) => {
  let trouble: string | undefined
  return Stream.runForEach(statuses, (status) =>
    Effect.sync(() => {
      if (status.state === "reconnecting") {
        const message = status.cause.errors.map(messageOf).join(" ")
        if (message !== trouble) screen.notice(`reconnecting: ${message}`)
        trouble = message
      } else if (status.state === "running" && trouble !== undefined) {
        screen.notice("connected.")
        trouble = undefined
      }
    })
  )
}

const watch = (choice: Choice, flags: MonitorFlags) =>
  Effect.gen(function* () {
    const { reader, config } = choice
    const spacing = reader.kind === "pushed" ? flags.interval : undefined
    const monitor = yield* Monitor.make(reader, {
      ...(spacing === undefined && { interval: flags.interval, count: flags.count }),
      idleTimeout: flags.idleTimeout,
      restart: flags.reconnect ? reconnecting : undefined
    })
    const screen = yield* openScreen(reader.name, monitor, flags)
    yield* Effect.forkScoped(announceOutages(yield* monitor.subscribeStatuses, screen))
    const { readings } = yield* monitor.subscribe(spacing !== undefined && choice.isRecording ? { capacity: 1 } : {})
    const shown =
      spacing === undefined
        ? readings
        : Stream.take(spaced(readings, spacing, choice), flags.count ?? Number.MAX_SAFE_INTEGER)
    const showAll = Effect.zipRight(
      monitor.start(config),
      Stream.runForEachChunk(shown, (chunk) => screen.show(Chunk.toReadonlyArray(chunk)))
    )
    // Stopped before the screen closes, so that its last drawing is of the end.
    yield* Effect.onInterrupt(showAll, () =>
      Effect.catchAllCause(monitor.stop, (cause) => Unobserved.report(toAggregate(cause)))
    )
    yield* monitor.stop
    if (Option.isNone(yield* monitor.latest)) screen.notice(`${reader.name} ended with no readings.`)
    if ((yield* monitor.counts).undecodable !== undefined && reader.name === "serial") {
      screen.notice(
        "some bytes are not text, and are shown as \ufffd. Check --encoding, and for a port --baud and --framing."
      )
    }
  }).pipe(Effect.scoped)

const report = ({ failures, defects }: AggregateFailure<unknown>): Effect.Effect<1, { readonly message: string }> => {
  const last = failures.at(-1)?.error
  if (last instanceof Monitor.InvalidConfig) return Effect.fail(last)
  if (defects.length === 0 && isUsersMistake(last)) return Effect.fail({ message: messageOf(last) })
  for (const message of new Set(failures.map(({ error }) => messageOf(error)))) complain(message)
  return defects.length === 0
    ? Effect.succeed(1)
    : Effect.failCause(defects.map(({ error }) => Cause.die(error)).reduce((a, b) => Cause.sequential(a, b)))
}

const tellUnobserved = Unobserved.layer(({ failures, defects }) =>
  Effect.sync(() => {
    // An outage that lasts until the stop is the same few errors over and over, so its last says it all.
    const lastAttempt = failures.filter(({ attempt }) => attempt === failures.at(-1)!.attempt)
    for (const { error } of [...lastAttempt, ...defects]) {
      complain(
        noteIfStuck(error)
          ? "the driver is blocked in a native call, and was left open."
          : `at the end: ${messageOf(error)}`
      )
    }
  })
)

export const action = (name: string, source: string | undefined, flags: MonitorFlags): Promise<void> =>
  execute(() =>
    choose(name, source, flags).pipe(
      Effect.flatMap((choice) =>
        Effect.catchAllCause(Effect.as(watch(choice, flags), 0 as const), (cause) => report(toAggregate(cause)))
      ),
      Effect.scoped,
      Effect.provide(tellUnobserved)
    )
  )
