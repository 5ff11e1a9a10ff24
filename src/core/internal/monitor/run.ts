import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Schedule from "effect/Schedule"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import * as Scope from "effect/Scope"
import type { AggregateFailure } from "../../AggregateFailure.js"
import { reportUnobserved, aggregate } from "../deliver.js"
import type { Held, Site } from "../failure.js"
import type { Origin } from "../../../shared/origin.js"
import { type AnyFiber, type Spawner } from "../spawner.js"
import { printable } from "../../../shared/text.js"
import type { Hub } from "./hub.js"
import { IdleTimeout, type Reading, type Status } from "./model.js"
import { ConnectionTiming } from "./timing.js"
import type { Count, Driver, Feed } from "./reader.js"
import { yieldToEventLoop } from "../eventLoop.js"
import { awaitFiber, Latch } from "../waiting.js"

/** A device can stay away for months, so only the first failed connection and the latest ones are kept. */
const keptAttempts = 20

/** What every run of one monitor shares. */
export interface Setting {
  readonly driver: Driver
  readonly name: string
  readonly intervalMillis: number
  readonly count: number
  readonly idleMillis: number
  readonly healthyMillis: number
  readonly restart: Schedule.Schedule<unknown, unknown, unknown> | undefined
  readonly clock: Clock.Clock
  readonly spawner: Spawner
  readonly readings: Hub<Reading<unknown>>
  readonly announce: (status: Status<unknown>) => void
}

interface Attempt {
  readonly held: Array<Held>
  /** How long it worked, or undefined if it never opened. */
  readonly workedMillis: number | undefined
}

/**
 * The connections from one `start` to its end. `supervise` is never interrupted: whatever can block runs as a step on
 * a fiber of its own, and stopping interrupts that. So no error is dropped on its way up, and `close` runs undisturbed.
 */
export class Run {
  isStopping = false
  latest: Reading<unknown> | undefined
  readonly counts = new Map<string, number>()
  /** Opens when the first connection is open or a restart is scheduled, and at the end. */
  readonly begun = new Latch()
  hasBegun = false
  private stoppable: AnyFiber | undefined
  private sent = 0

  constructor(
    private readonly setting: Setting,
    readonly config: unknown,
    private readonly origin: Origin
  ) {}

  requestStop(): void {
    this.isStopping = true
    this.setting.spawner.interrupt(this.stoppable)
  }

  /** Connects until the run is over, and gives its failure. */
  supervise(): Effect.Effect<AggregateFailure<unknown> | undefined> {
    return Effect.gen(this, function* () {
      const { restart, healthyMillis, clock, name } = this.setting
      let state: unknown = restart?.initial
      let earlier: Array<ReadonlyArray<Held>> = []
      let isAway = false
      for (let attempt = 1; !this.isStopping; attempt++) {
        const connection = yield* this.connect({ name, origin: this.origin })
        if (connection.workedMillis !== undefined) isAway = false
        if (connection.workedMillis !== undefined && connection.workedMillis >= healthyMillis) {
          state = restart?.initial
          earlier = []
          attempt = 1
        }
        const held = connection.held.map(({ cause, site }) => ({ cause, site: restart ? { ...site, attempt } : site }))
        const cause = aggregate(held)
        if (cause === undefined) break
        if (this.isStopping && !isAway) return cause
        earlier.push(held)
        if (earlier.length > keptAttempts) earlier.splice(1, 1)
        if (restart === undefined || cause.defects.length > 0) return aggregate(earlier.flat())
        isAway = true

        const wait = Effect.gen(this, function* () {
          const timestamp = clock.unsafeCurrentTimeMillis()
          const [next, , decision] = yield* restart.step(timestamp, cause.errors[0], state)
          if (decision._tag === "Done") return "gaveUp"
          state = next
          const delayMillis = Math.max(0, ScheduleIntervals.start(decision.intervals) - timestamp)
          this.begin({ state: "reconnecting", timestamp, cause, attempt, delayMillis })
          yield* Effect.sleep(delayMillis)
        })
        const waited = yield* this.step(wait)
        if (Exit.isSuccess(waited) ? waited.value === "gaveUp" : !Cause.isInterruptedOnly(waited.cause)) {
          return aggregate([...earlier.flat(), ...heldOf(waited, held[0]!.site)])
        }
      }
      // As with a retry that is interrupted: the device never came back, and no caller is left to hear why.
      if (isAway) yield* reportUnobserved(earlier.flat())
      return undefined
    })
  }

  private begin(status: Status<unknown>): void {
    this.setting.announce(status)
    this.hasBegun = true
    this.begun.unsafeOpen()
  }

  private readonly count: Count = (name, amount = 1) => {
    if (amount !== 0) this.counts.set(name, (this.counts.get(name) ?? 0) + amount)
  }

  /** Runs `effect` on its own fiber, which a stop interrupts if `canStop`, and `cutBy` does when it returns. */
  private step<A>(
    effect: Effect.Effect<A, unknown, unknown>,
    canStop: boolean = true,
    cutBy?: Effect.Effect<void>
  ): Effect.Effect<Exit.Exit<A, unknown>> {
    return Effect.gen(this, function* () {
      const { spawner } = this.setting
      const fiber = spawner.spawn(Effect.exit(Effect.interruptible(effect)))
      const watchdog = cutBy && spawner.run(cutBy, (result) => Exit.isSuccess(result) && spawner.interrupt(fiber))
      if (canStop) this.stoppable = fiber
      if (this.isStopping) this.requestStop()
      const exit = Exit.flatten(yield* awaitFiber(fiber))
      this.stoppable = undefined
      if (watchdog !== undefined) yield* Fiber.interrupt(watchdog)
      return exit
    })
  }

  /** One connection: open, read until something ends it, close, release. */
  private connect(site: Site): Effect.Effect<Attempt> {
    return Effect.gen(this, function* () {
      const { driver, name, clock, idleMillis } = this.setting
      const timing = new ConnectionTiming(clock)
      let isIdle = false
      const idle =
        idleMillis === Infinity ? undefined : Effect.map(timing.silence(idleMillis), () => void (isIdle = true))
      const failuresOf = (exit: Exit.Exit<unknown, unknown>, what: string): Array<Held> => {
        if (Exit.isSuccess(exit) || this.isStopping) return heldOf(exit, site)
        if (isIdle) {
          const message = `${printable(name)} ${what} for ${Duration.format(idleMillis)}`
          return [{ cause: Cause.fail(new IdleTimeout({ idleMillis, message })), site }, ...heldOf(exit, site)]
        }
        if (!Cause.isInterruptedOnly(exit.cause)) return heldOf(exit, site)
        return [{ cause: Cause.die(new Error(`${printable(name)} interrupted itself; nobody stopped it`)), site }]
      }

      const scope = yield* Scope.make()
      const open = Effect.suspend(() => driver.connect(this.config, this.count))
      const opened = yield* this.step(Scope.extend(open, scope), !driver.hasClose, idle)
      const held = failuresOf(opened, "did not open")
      let ending: Exit.Exit<unknown, unknown> = opened
      let workedMillis: number | undefined
      if (Exit.isSuccess(opened)) {
        const openedAt = timing.now()
        if (!this.isStopping) {
          isIdle = false
          timing.heard()
          this.begin({ state: "running", timestamp: clock.unsafeCurrentTimeMillis() })
          const read = Effect.suspend(() => opened.value.read(this.feed(timing)))
          ending = yield* this.step(read, true, idle)
          held.push(...failuresOf(ending, "gave no value"))
        }
        workedMillis = timing.now() - openedAt - (isIdle ? idleMillis : 0)
        // With its values at an end the run is over: a failed `close` must not replay them.
        if (Exit.isSuccess(ending)) this.isStopping = true
        held.push(...heldOf(yield* this.step(opened.value.close, false), site))
      }
      held.push(...heldOf(yield* Effect.exit(Scope.close(scope, ending)), site))
      return { held, workedMillis }
    })
  }

  private feed(timing: ConnectionTiming): Feed {
    const { clock, readings, count, intervalMillis } = this.setting
    const onSent = (last: Reading<unknown>): void => {
      this.latest = last
      this.sent = last.index + 1
      if (this.sent === count) this.isStopping = true
    }
    const proceed = Effect.suspend(() => (this.sent === count ? Effect.interrupt : yieldToEventLoop(clock)))
    return {
      poll: (read) => timing.poll(read, intervalMillis, this.count),
      emit: (values) => {
        const size = Math.min(values.length, count - this.sent)
        if (size === 0) return proceed
        const timestamp = clock.unsafeCurrentTimeMillis()
        const batch: Array<Reading<unknown>> = []
        for (let at = 0; at < size; at++) batch.push({ value: values[at], timestamp, index: this.sent + at })
        return timing.excused(Effect.zipRight(readings.publish(batch, onSent), proceed))
      }
    }
  }
}

const heldOf = (exit: Exit.Exit<unknown, unknown>, site: Site): Array<Held> =>
  Exit.isSuccess(exit) ? [] : [{ cause: exit.cause, site }]
