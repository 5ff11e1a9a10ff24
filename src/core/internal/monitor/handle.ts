import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { badOption, durationMillis, wholeNumber } from "../../../shared/options.js"
import { Origin } from "../../../shared/origin.js"
import { type Spawner, withSpawner } from "../spawner.js"
import { decodeConfig, isSameConfig } from "./config.js"
import { Hub } from "./hub.js"
import type { InvalidConfig, Monitor, Options, Reading, RunError, Status } from "./model.js"
import { type Driver, driverOf, type Reader } from "./reader.js"
import { Run, type Setting } from "./run.js"

const keptStatuses = 256

const checkOptions = <A, E, R>(driver: Driver<A, E>, options: Options<E, R>) => {
  if (driver.kind === "pushed" && options.interval !== undefined) {
    throw badOption("interval", `left out, as ${driver.name} sends values at its own pace`, options.interval)
  }
  const idleMillis = durationMillis("idleTimeout", options.idleTimeout ?? Infinity)
  if (idleMillis === 0) throw badOption("idleTimeout", "a duration above 0", options.idleTimeout)
  if (options.restart !== undefined && typeof options.restart?.step !== "function") {
    throw badOption("restart", "a Schedule", options.restart)
  }
  const intervalMillis = durationMillis("interval", options.interval ?? driver.intervalMillis)
  if (intervalMillis === Infinity) throw badOption("interval", "a finite duration", options.interval ?? Infinity)
  return {
    name: options.name ?? driver.name,
    intervalMillis,
    count: options.count === undefined ? Infinity : wholeNumber("count", options.count, 1),
    idleMillis,
    healthyMillis: durationMillis("healthyAfter", options.healthyAfter ?? 30_000),
    restart: options.restart
  }
}

/** Makes a monitor of a reader. Its failures name `origin`, or else the line that called `start`. */
export const makeMonitor = <A, E, Input, R>(
  reader: Reader<A, E, Input>,
  options: Options<E, R>,
  origin?: Origin
): Effect.Effect<Monitor<A, E>, never, Scope.Scope | R> =>
  Effect.gen(function* () {
    const driver = driverOf(reader)
    const clock = yield* Effect.clock
    const spawner = yield* withSpawner((spawner: Spawner<R>) => Effect.succeed(spawner))
    const readings = new Hub<Reading<A>, RunError<E>>()
    const statuses = new Hub<Status<E>>()
    let status: Status<E> = { state: "stopped", timestamp: clock.unsafeCurrentTimeMillis() }
    let current: Run<A, E, R> | undefined
    let isClosed = false
    const announce = (next: Status<E>): void => statuses.offer([(status = next)])
    const setting: Setting<A, E, R> = { ...checkOptions(driver, options), driver, clock, spawner, readings, announce }

    yield* Effect.addFinalizer(() =>
      Effect.gen(function* () {
        isClosed = true
        if (current !== undefined) yield* Effect.zipRight(current.halt(), current.reportIfUnobserved)
        for (const subscriber of [...readings.subscribers, ...statuses.subscribers]) subscriber.end()
      })
    )

    // No lock: each step decides and acts in one turn, and whoever has waited looks again.
    const launch = (config: unknown, origin: Origin): Effect.Effect<void, RunError<E>> =>
      Effect.suspend(() => {
        if (isClosed) return Effect.dieMessage("Cannot start a monitor after its scope has closed")
        if (current === undefined || current.isOver) {
          current = new Run(setting, config, origin, current)
        } else if (current.isStopping || !isSameConfig(current.config, config)) {
          return Effect.zipRight(current.halt(), launch(config, origin))
        }
        const { hasBegun, outcome } = current
        return Effect.flatMap(hasBegun.await, (isSo) => (isSo ? Effect.void : outcome))
      })

    const start = (input?: unknown): Effect.Effect<void, InvalidConfig | RunError<E>> => {
      const from = origin ?? new Origin(start)
      return Effect.flatMap(decodeConfig(driver, setting.name, input), (config) => launch(config, from))
    }

    const stop = Effect.suspend(() => {
      const stopped = current
      if (stopped === undefined) return Effect.void
      const endsIt = !stopped.isOver && !stopped.isStopping
      return Effect.flatMap(stopped.halt(), () => (endsIt || !stopped.isObserved ? stopped.outcome : Effect.void))
    })

    const endIfClosed = (subscriber: { end(): void }): void => {
      if (isClosed && current?.isOver !== false) subscriber.end()
    }
    const subscribeStatuses = Effect.map(
      statuses.subscribe({ capacity: keptStatuses, whenFull: "dropOldest" }, (subscriber) => {
        subscriber.add([status])
        endIfClosed(subscriber)
      }),
      (subscriber) => subscriber.stream
    )
    const followLatestRun = readings.subscribe({}, (subscriber) =>
      current?.isOver ? subscriber.end(current.outcome) : endIfClosed(subscriber)
    )

    return {
      start,
      stop,
      join: Effect.suspend(() => (current ? Effect.zipRight(current.ended, current.outcome) : Effect.void)),
      subscribe: (options = {}) =>
        Effect.map(readings.subscribe(options, endIfClosed), (subscriber) => ({
          readings: subscriber.stream,
          dropped: Effect.sync(() => subscriber.dropped)
        })),
      readings: Stream.unwrapScoped(Effect.map(followLatestRun, (subscriber) => subscriber.stream)),
      latest: Effect.sync(() => Option.fromNullable(current?.latest)),
      status: Effect.sync(() => status),
      statuses: Stream.unwrapScoped(subscribeStatuses),
      subscribeStatuses,
      counts: Effect.sync(() => Object.fromEntries(current?.counts ?? []))
    }
  })
