import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import * as MutableHashMap from "effect/MutableHashMap"
import * as Option from "effect/Option"
import { describeValue } from "../../shared/describe.js"
import type { Origin } from "../../shared/origin.js"
import { reportUnobserved } from "./deliver.js"
import { heldIn } from "./failure.js"
import { remind } from "./reminders.js"
import { type Spawner, withSpawner } from "./spawner.js"
import type { TtlCache } from "./ttlCache.js"
import { Completion, type Restore } from "./waiting.js"

/** The defect of a run that asks for its own key, directly or through the runs it started. */
export class SingleFlightReentered extends Data.TaggedError("SingleFlightReentered")<{ readonly key: unknown }> {
  override get message(): string {
    return `The run for key ${describeValue(this.key)} asked for that same key, and would wait for itself: call the work directly there`
  }
}

interface Flight<A, E> {
  readonly origin: Origin
  readonly ended: Completion<Exit.Exit<A, E>>
  readonly interrupt: () => void
  callers: number
  isDelivered: boolean
}

/** A run that the current fiber was started under. */
interface Enclosing {
  readonly ended: { readonly isDone: boolean }
  /** Set where async code lies in between, which may or may not await what it starts. */
  readonly isDetached?: boolean
}

/** The runs around the current fiber. */
export const enclosingFlights: FiberRef.FiberRef<ReadonlyArray<Enclosing>> = globalValue(
  "taskwright/enclosingFlights",
  () => FiberRef.unsafeMake<ReadonlyArray<Enclosing>>([], { join: (parent) => parent })
)

const mayWaitForItself = (key: unknown): string =>
  `The run for key ${describeValue(key)} asked for that same key 5 s ago. If it waits for the answer, it will never end: call the work directly there`

/** The runs under way, by key. */
export class Flights<K, A, E> {
  private readonly joinable = MutableHashMap.empty<K, Flight<A, E>>()

  constructor(private readonly cache: TtlCache<K, A>) {}

  run<R>(key: K, effect: Effect.Effect<A, E, R>, origin: Origin): Effect.Effect<A, E, R> {
    return Effect.uninterruptibleMask((restore) =>
      withSpawner((spawner: Spawner<R>) => {
        const kept = this.cache.get(key)
        if (kept !== undefined) return Effect.succeed(kept.value)
        const flight = this.find(key) ?? this.start(key, effect, origin, spawner)
        const own = spawner.get(enclosingFlights).find(({ ended }) => ended === flight.ended)
        if (own !== undefined && own.isDetached !== true) return Effect.die(new SingleFlightReentered({ key }))
        const dismissReminder = own && remind(spawner, () => mayWaitForItself(key))
        flight.callers++
        return Effect.flatMap(Effect.exit(restore(flight.ended.await)), () => {
          dismissReminder?.()
          return this.leave(key, flight, restore)
        })
      })
    )
  }

  invalidate(key: K): void {
    MutableHashMap.remove(this.joinable, key)
    this.cache.delete(key)
  }

  private find(key: K): Flight<A, E> | undefined {
    return Option.getOrUndefined(MutableHashMap.get(this.joinable, key))
  }

  /** Lets nobody else join the flight. False if that was already so. */
  private closeToCallers(key: K, flight: Flight<A, E>): boolean {
    if (this.find(key) !== flight) return false
    MutableHashMap.remove(this.joinable, key)
    return true
  }

  private start<R>(key: K, effect: Effect.Effect<A, E, R>, origin: Origin, spawner: Spawner<R>): Flight<A, E> {
    const ended = new Completion<Exit.Exit<A, E>>()
    const enclosing = spawner.get(enclosingFlights).filter((outer) => !outer.ended.isDone)
    const fiber = spawner.with([enclosingFlights, [...enclosing, { ended }]]).run(effect, (exit) => {
      if (this.closeToCallers(key, flight) && Exit.isSuccess(exit)) this.cache.add(key, exit.value)
      ended.complete(exit)
    })
    const flight = { origin, ended, interrupt: () => spawner.interrupt(fiber), callers: 0, isDelivered: false }
    MutableHashMap.set(this.joinable, key, flight)
    return flight
  }

  private leave(key: K, flight: Flight<A, E>, restore: Restore): Effect.Effect<A, E> {
    // Asked again, since an interruption that came with the result would drop a failure on its way up.
    return Effect.flatMap(Effect.exit(restore(Effect.void)), (interruption) => {
      flight.callers--
      if (Exit.isSuccess(interruption)) {
        flight.isDelivered = true
        return Effect.flatten(flight.ended.await)
      }
      const interrupted = Effect.failCause(interruption.cause)
      if (flight.callers > 0 || flight.isDelivered) return interrupted
      this.closeToCallers(key, flight)
      flight.interrupt()
      return Effect.flatMap(flight.ended.await, (exit) => {
        const site = { name: typeof key === "string" ? key : describeValue(key), origin: flight.origin }
        return Effect.zipRight(reportUnobserved(heldIn(exit, site)), interrupted)
      })
    })
  }
}
