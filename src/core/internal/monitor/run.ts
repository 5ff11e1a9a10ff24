import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import * as Scope from "effect/Scope"
import { aggregate, causeOf, reportUnobserved } from "../deliver.js"
import { type Held, heldIn, type Site } from "../failure.js"
import type { Origin } from "../../../shared/origin.js"
import { remind } from "../reminders.js"
import type { Spawner } from "../spawner.js"
import { report } from "../unobserved.js"
import { printable } from "../../../shared/text.js"
import type { Hub } from "./hub.js"
import { IdleTimeout, type Options, type Reading, type RunError, type Status } from "./model.js"
import { ConnectionTiming } from "./timing.js"
import type { Count, Driver, Feed } from "./reader.js"
import { yieldToEventLoop } from "../eventLoop.js"
import { awaitFiber, Completion } from "../waiting.js"

/** A device can stay away for months, so only the first failed connection and the latest ones are kept. */
const keptAttempts = 20

/** What every run of one monitor shares. */
export interface Setting<A, E, R> {
  readonly driver: Driver<A, E>
  readonly name: string
  readonly intervalMillis: number
  readonly count: number
  readonly idleMillis: number
  readonly healthyMillis: number
  readonly restart: Options<E, R>["restart"]
  readonly clock: Clock.Clock
  readonly spawner: Spawner<R>
  readonly readings: Hub<Reading<A>, RunError<E>>
  readonly announce: (status: Status<E>) => void
}

interface Attempt<E> {
  readonly held: Array<Held<E | IdleTimeout>>
  /** How long it worked, or undefined if it never opened. */
  readonly workedMillis: number | undefined
}

/**
 * The connections from one `start` to its end. `supervise` is never interrupted: whatever can block runs as a step on
 * a fiber of its own, and stopping interrupts that. So no error is dropped on its way up, and `close` runs undisturbed.
 */
export class Run<A, E, R> {
  isStopping = false
  isOver = false
  /** Whether its failure has been received. */
  isObserved = false
  latest: Reading<A> | undefined
  readonly counts = new Map<string, number>()
  /** Waits until the run has closed. */
  readonly ended: Effect.Effect<unknown>
  /** Whether the first connection opened, or a restart was scheduled, before the end. */
  readonly hasBegun = new Completion<boolean>()
  private failure: RunError<E> | undefined
  private dismissReminder: (() => void) | undefined
  private interruptStep: (() => void) | undefined
  private sent = 0

  constructor(
    private readonly setting: Setting<A, E, R>,
    readonly config: unknown,
    private readonly origin: Origin,
    previous: Run<A, E, R> | undefined
  ) {
    setting.announce({ state: "starting", timestamp: setting.clock.unsafeCurrentTimeMillis() })
    const supervised = Effect.zipRight(previous?.reportIfUnobserved ?? Effect.void, this.supervise())
    this.ended = awaitFiber(setting.spawner.spawn(Effect.map(supervised, (failure) => this.finish(failure))))
  }

  /** Asks the run to stop, and waits until it has closed. */
  halt(): Effect.Effect<unknown> {
    this.isStopping = true
    this.interruptStep?.()
    return this.ended
  }

  /** How the run ended. Running it receives the failure. */
  readonly outcome: Effect.Effect<void, RunError<E>> = Effect.suspend(() =>
    this.failure === undefined ? Effect.void : Effect.failCause(causeOf(this.observe(this.failure)))
  )

  /** Hands a failure that nobody received to `Unobserved`. */
  readonly reportIfUnobserved: Effect.Effect<void> = Effect.suspend(() =>
    this.failure === undefined || this.isObserved ? Effect.void : report(this.observe(this.failure))
  )

  private observe(failure: RunError<E>): RunError<E> {
    this.isObserved = true
    this.dismissReminder?.()
    return failure
  }

  private finish(failure: RunError<E> | undefined): void {
    const { announce, clock, readings, spawner } = this.setting
    const timestamp = clock.unsafeCurrentTimeMillis()
    this.isOver = true
    this.failure = failure
    this.dismissReminder = failure && remind(spawner, () => `A monitor stopped, and nobody has seen ${failure.message}`)
    announce(failure === undefined ? { state: "stopped", timestamp } : { state: "failed", timestamp, cause: failure })
    for (const subscriber of readings.subscribers) if (!subscriber.acrossRuns) subscriber.end(this.outcome)
    this.hasBegun.complete(false)
  }

  /** Connects until the run is over, and gives its failure. */
  private supervise(): Effect.Effect<RunError<E> | undefined> {
    return Effect.gen(this, function* () {
      const { restart, healthyMillis, clock, name } = this.setting
      let state: unknown = restart?.initial
      let earlier: Array<Attempt<E>["held"]> = []
      let isDisconnected = false
      for (let attempt = 1; !this.isStopping; attempt++) {
        const connection = yield* this.connect({ name, origin: this.origin })
        if (connection.workedMillis !== undefined) isDisconnected = false
        if (connection.workedMillis !== undefined && connection.workedMillis >= healthyMillis) {
          state = restart?.initial
          earlier = []
          attempt = 1
        }
        const held = connection.held.map(({ cause, site }) => ({ cause, site: restart ? { ...site, attempt } : site }))
        const cause = aggregate(held)
        if (cause === undefined) break
        if (this.isStopping && !isDisconnected) return cause
        earlier.push(held)
        if (earlier.length > keptAttempts) earlier.splice(1, 1)
        if (restart === undefined || cause.defects.length > 0) return aggregate(earlier.flat())
        isDisconnected = true

        const wait = Effect.gen(this, function* () {
          const timestamp = clock.unsafeCurrentTimeMillis()
          const [next, , decision] = yield* restart.step(timestamp, cause.errors[0]!, state)
          if (decision._tag === "Done") return "gaveUp"
          state = next
          const delayMillis = Math.max(0, ScheduleIntervals.start(decision.intervals) - timestamp)
          this.begin({ state: "reconnecting", timestamp, cause, attempt, delayMillis })
          yield* Effect.sleep(delayMillis)
        })
        const waited = yield* this.step(wait)
        if (Exit.isSuccess(waited) ? waited.value === "gaveUp" : !Cause.isInterruptedOnly(waited.cause)) {
          return aggregate([...earlier.flat(), ...heldIn(waited, held[0]!.site)])
        }
      }
      // As with a retry that is interrupted: the device never came back, and no caller is left to hear why.
      if (isDisconnected) yield* reportUnobserved(earlier.flat())
      return undefined
    })
  }

  private begin(status: Status<E>): void {
    this.setting.announce(status)
    this.hasBegun.complete(true)
  }

  private readonly count: Count = (name, amount = 1) => {
    if (amount !== 0) this.counts.set(name, (this.counts.get(name) ?? 0) + amount)
  }

  /** Runs `effect` on its own fiber, which a stop interrupts if `canStop`, and `cutBy` does when it returns. */
  private step<Z, X>(
    effect: Effect.Effect<Z, X, R>,
    canStop: boolean = true,
    cutBy?: Effect.Effect<void>
  ): Effect.Effect<Exit.Exit<Z, X>> {
    return Effect.gen(this, function* () {
      const { spawner } = this.setting
      const { ended, interrupt } = spawner.start(effect)
      const watchdog = cutBy && spawner.start(Effect.map(cutBy, interrupt))
      if (canStop) this.interruptStep = interrupt
      if (this.isStopping) this.interruptStep?.()
      const exit = yield* ended.await
      this.interruptStep = undefined
      watchdog?.interrupt()
      yield* watchdog?.ended.await ?? Effect.void
      return exit
    })
  }

  /** One connection: open, read until something ends it, close, release. */
  private connect(site: Site): Effect.Effect<Attempt<E>> {
    return Effect.gen(this, function* () {
      const { driver, name, clock, idleMillis } = this.setting
      const timing = new ConnectionTiming(clock)
      let isIdle = false
      const idle =
        idleMillis === Infinity ? undefined : Effect.map(timing.silence(idleMillis), () => void (isIdle = true))
      const failuresOf = (exit: Exit.Exit<unknown, E>, what: string): Attempt<E>["held"] => {
        if (Exit.isSuccess(exit) || this.isStopping) return heldIn(exit, site)
        if (isIdle) {
          const message = `${printable(name)} ${what} for ${Duration.format(idleMillis)}`
          return [{ cause: Cause.fail(new IdleTimeout({ idleMillis, message })), site }, ...heldIn(exit, site)]
        }
        if (!Cause.isInterruptedOnly(exit.cause)) return heldIn(exit, site)
        return [{ cause: Cause.die(new Error(`${printable(name)} interrupted itself; nobody stopped it`)), site }]
      }

      const scope = yield* Scope.make()
      const open = Effect.suspend(() => driver.connect(this.config, this.count))
      const opened = yield* this.step(Scope.extend(open, scope), !driver.hasClose, idle)
      const held = failuresOf(opened, "did not open")
      let ending: Exit.Exit<unknown, E> = opened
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
        held.push(...heldIn(yield* this.step(opened.value.close, false), site))
      }
      held.push(...heldIn(yield* Effect.exit(Scope.close(scope, ending)), site))
      return { held, workedMillis }
    })
  }

  private feed(timing: ConnectionTiming): Feed<A> {
    const { clock, readings, count, intervalMillis } = this.setting
    const onSent = (last: Reading<A>): void => {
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
        const batch: Array<Reading<A>> = []
        for (let at = 0; at < size; at++) batch.push({ value: values[at]!, timestamp, index: this.sent + at })
        return timing.uncounted(Effect.zipRight(readings.publish(batch, onSent), proceed))
      }
    }
  }
}
