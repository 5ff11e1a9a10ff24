import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { AggregateFailure } from "../../AggregateFailure.js"
import { causeOf } from "../deliver.js"
import { badOption, durationMillis, wholeNumber } from "../../../shared/options.js"
import { Origin } from "../../../shared/origin.js"
import { withSpawner } from "../spawner.js"
import { report } from "../unobserved.js"
import { decodeConfig, isSameConfig } from "./config.js"
import { Hub, type Subscriber } from "./hub.js"
import type { Monitor, Options, Reading, Status } from "./model.js"
import { type Driver, driverOf } from "./reader.js"
import { Run, type Setting } from "./run.js"
import { remind } from "../reminders.js"
import { awaitFiber } from "../waiting.js"

const keptStatuses = 256

/** Sees a run to its end, and keeps its failure until someone has received it. */
class Supervisor {
  isOver = false
  isObserved = false
  /** Waits until the run has closed. */
  readonly ended: Effect.Effect<unknown>
  private failure: AggregateFailure<unknown> | undefined
  private dismissReminder: (() => void) | undefined

  constructor(
    private readonly setting: Setting,
    readonly run: Run,
    previous: Supervisor | undefined
  ) {
    setting.announce({ state: "starting", timestamp: setting.clock.unsafeCurrentTimeMillis() })
    const supervised = Effect.zipRight(previous?.retire ?? Effect.void, run.supervise())
    this.ended = awaitFiber(setting.spawner.spawn(Effect.map(supervised, (failure) => this.finish(failure))))
  }

  private finish(failure: AggregateFailure<unknown> | undefined): void {
    const { announce, clock, readings, spawner } = this.setting
    const timestamp = clock.unsafeCurrentTimeMillis()
    this.isOver = true
    this.failure = failure
    if (failure !== undefined) {
      this.dismissReminder = remind(spawner, () => `A monitor stopped, and nobody has seen ${failure.message}`)
    }
    announce(failure === undefined ? { state: "stopped", timestamp } : { state: "failed", timestamp, cause: failure })
    readings.endRun(this.outcome)
    this.run.begun.unsafeOpen()
  }

  private observe(): void {
    this.isObserved = true
    this.dismissReminder?.()
  }

  /** How the run ended. Running it receives the failure. */
  readonly outcome: Effect.Effect<void, unknown> = Effect.suspend(() => {
    if (this.failure === undefined) return Effect.void
    this.observe()
    return Effect.failCause(causeOf(this.failure))
  })

  /** Hands a failure that nobody received to `Unobserved`. */
  readonly retire: Effect.Effect<void> = Effect.suspend(() => {
    if (this.failure === undefined || this.isObserved) return Effect.void
    this.observe()
    return report(this.failure)
  })

  /** Asks the run to stop, and waits until it has closed. */
  halt(): Effect.Effect<unknown> {
    this.run.requestStop()
    return this.ended
  }
}

const checkOptions = (driver: Driver, options: Options<unknown, unknown>) => {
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
export const makeMonitor = (
  reader: unknown,
  options: Options<unknown, unknown>,
  origin?: Origin
): Effect.Effect<Monitor<unknown, unknown>, never, Scope.Scope> =>
  Effect.gen(function* () {
    const driver = driverOf(reader)
    const clock = yield* Effect.clock
    const spawner = yield* withSpawner((spawner) => Effect.succeed(spawner))
    const readings = new Hub<Reading<unknown>>()
    const statuses = new Hub<Status<unknown>>()
    let status: Status<unknown> = { state: "stopped", timestamp: clock.unsafeCurrentTimeMillis() }
    let current: Supervisor | undefined
    let isClosed = false
    const announce = (next: Status<unknown>): void => statuses.offer([(status = next)])
    const setting: Setting = { ...checkOptions(driver, options), driver, clock, spawner, readings, announce }

    yield* Effect.addFinalizer(() =>
      Effect.gen(function* () {
        isClosed = true
        if (current !== undefined) yield* Effect.zipRight(current.halt(), current.retire)
        readings.endAll()
        statuses.endAll()
      })
    )

    // No lock: each step decides and acts in one turn, and whoever has waited looks again.
    const launch = (config: unknown, origin: Origin): Effect.Effect<void, unknown> =>
      Effect.suspend(() => {
        if (isClosed) return Effect.dieMessage("Cannot start a monitor after its scope has closed")
        if (current === undefined || current.isOver) {
          current = new Supervisor(setting, new Run(setting, config, origin), current)
        } else if (current.run.isStopping || !isSameConfig(current.run.config, config)) {
          return Effect.zipRight(current.halt(), launch(config, origin))
        }
        const { run, outcome } = current
        return Effect.flatMap(run.begun.await, () => (run.hasBegun ? Effect.void : outcome))
      })

    const start = (input?: unknown): Effect.Effect<void, unknown> => {
      const from = origin ?? new Origin(start)
      return Effect.flatMap(decodeConfig(driver, setting.name, input), (config) => launch(config, from))
    }

    const stop = Effect.suspend(() => {
      const stopped = current
      if (stopped === undefined) return Effect.void
      const endsIt = !stopped.isOver && !stopped.run.isStopping
      return Effect.flatMap(stopped.halt(), () => (endsIt || !stopped.isObserved ? stopped.outcome : Effect.void))
    })

    const endIfClosed = (subscriber: Pick<Subscriber<unknown>, "end">): void => {
      if (isClosed && current?.isOver !== false) subscriber.end(Effect.void)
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
      latest: Effect.sync(() => Option.fromNullable(current?.run.latest)),
      status: Effect.sync(() => status),
      statuses: Stream.unwrapScoped(subscribeStatuses),
      subscribeStatuses,
      counts: Effect.sync(() => Object.fromEntries(current?.run.counts ?? []))
    } as Monitor<unknown, unknown>
  })
