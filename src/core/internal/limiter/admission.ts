import type * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as MutableHashMap from "effect/MutableHashMap"
import * as Option from "effect/Option"
import { Alarm } from "../alarm.js"
import { describeValue } from "../../../shared/describe.js"
import { Heap } from "../heap.js"
import { badOption } from "../../../shared/options.js"
import type { Spawner } from "../spawner.js"
import { type Bounds, Budget, noBounds } from "./budget.js"

/** The defect of a call made from inside a call of the same limiter when there is no slot left for it. */
export class LimiterReentered extends Data.TaggedError("LimiterReentered")<{ readonly key: unknown }> {
  override get message(): string {
    const call = this.key === undefined ? "A call" : `A call with key ${describeValue(this.key)}`
    return `${call} re-entered a limiter that is full, and could wait for ever: limit only the innermost calls, or give each level its own limiter`
  }
}

/** The callers with one key, or those with none. */
class KeyQueue {
  readonly waiting = new Heap<Permit>()
  /** Its permits that have not left, in any state. */
  permits = 0

  constructor(
    readonly key: unknown,
    readonly budget: Budget
  ) {}
}

/** One call's way through the admission. */
export class Permit {
  state: "waiting" | "admitted" | "running" | "refused" | "gone" = "waiting"
  refusal: Error | undefined
  wake: (() => void) | undefined
  slotsHeld = 0

  constructor(
    readonly queue: KeyQueue,
    readonly weight: number,
    /** The slots it must still be given. */
    readonly slotsWanted: number
  ) {}
}

/** Moves a ticket ahead of all ordinary ones, keeping its order among those moved. */
const headStart = 2 ** 52

/**
 * Admits permits in order of arrival, passing over only those that their own key holds back. Each step costs the
 * logarithm of the number waiting, and there is one timer, only while someone waits.
 */
export class Admission {
  readonly overall: Budget = new Budget(noBounds)
  waiting = 0
  /** Permits admitted whose fibers have not begun yet. */
  starting = 0
  running = 0
  private readonly keyless = new KeyQueue(undefined, new Budget(noBounds))
  private readonly queues = MutableHashMap.empty<unknown, KeyQueue>()
  /** Queues whose first permit waits only for the overall limits, by its ticket. */
  private readonly ready = new Heap<KeyQueue>()
  /** Queues to look at again, by time: to admit their first permit, or to forget them. */
  private readonly delayed = new Heap<KeyQueue>()
  private readonly alarm: Alarm
  private boundsFor: (key: unknown) => Bounds = () => noBounds
  private tickets = 0

  constructor(spawner: Spawner, clock: Clock.Clock) {
    this.alarm = new Alarm(spawner, clock, () => this.advance())
  }

  get keys(): number {
    return MutableHashMap.size(this.queues)
  }

  /** Queues a call. One from inside another takes its slots at once or throws, since its caller may hold the rest. */
  enter(key: unknown, weight: number, isInside: boolean): Permit {
    const queue = this.queueOf(key)
    const isStuck = isInside && !(this.overall.hasRoomFor(weight) && queue.budget.hasRoomFor(weight))
    const refusal = this.tooHeavy(queue, weight) ?? (isStuck ? new LimiterReentered({ key }) : undefined)
    if (refusal !== undefined) {
      this.advance(queue)
      throw refusal
    }
    const permit = new Permit(queue, weight, isInside ? 0 : weight)
    if (isInside) this.hold(permit, weight)
    return this.enqueue(permit, isInside)
  }

  /** Queues another attempt of a running call, which needs the rate again but keeps its slots. */
  repeat({ queue, weight }: Permit): Permit {
    const refusal = this.tooHeavy(queue, weight)
    if (refusal !== undefined) throw refusal
    return this.enqueue(new Permit(queue, weight, 0), true)
  }

  /** Waits until the permit is admitted, behind those admitted before it. */
  turnOf(permit: Permit): Effect.Effect<void> {
    if (permit.state === "admitted") return this.starting > 1 ? Effect.yieldNow() : Effect.void
    return Effect.async((resume) => {
      permit.wake = () => resume(permit.refusal === undefined ? Effect.void : Effect.die(permit.refusal))
      if (permit.state !== "waiting") permit.wake()
    })
  }

  /** Spends the rate. Call it at the last moment before the work. */
  begin(permit: Permit): void {
    const now = this.alarm.now()
    this.reserve(permit, -1)
    this.overall.spend(permit.weight, now)
    permit.queue.budget.spend(permit.weight, now)
    permit.state = "running"
    this.running++
    if (this.waiting > 0) this.advance(permit.queue, now)
  }

  /** Gives back whatever the permit has, in any state. */
  leave(permit: Permit): void {
    if (permit.state === "waiting") this.dequeue(permit, "gone")
    else if (permit.state === "admitted") this.reserve(permit, -1)
    else if (permit.state === "running") this.running--
    permit.state = "gone"
    this.hold(permit, -permit.slotsHeld)
    permit.queue.permits--
    this.advance(permit.queue)
  }

  pause(millis: number, key: unknown): void {
    const queue = key === undefined ? undefined : this.queueOf(key)
    const budget = queue?.budget ?? this.overall
    budget.pausedUntil = Math.max(budget.pausedUntil, this.alarm.now() + millis)
    this.advance(queue)
  }

  /** Changes the bounds, or nothing if `boundsFor` throws. A waiter that can no longer ever fit is refused. */
  adjust(overall: Bounds, boundsFor: (key: unknown) => Bounds = this.boundsFor): void {
    const queues = MutableHashMap.values(this.queues)
    const bounds = queues.map((queue) => boundsFor(queue.key))
    queues.forEach((queue, position) => (queue.budget.bounds = bounds[position]!))
    this.overall.bounds = overall
    this.boundsFor = boundsFor
    for (const queue of [this.keyless, ...queues]) {
      for (const permit of queue.waiting.members) {
        permit.refusal = this.tooHeavy(queue, permit.weight)
        if (permit.refusal !== undefined) this.dequeue(permit, "refused")
      }
      this.reschedule(queue, this.alarm.now())
    }
    this.advance()
  }

  /** Admits all who can start now, given that `changed` has, and sets the alarm for the next. */
  advance(changed?: KeyQueue, now: number = this.alarm.now()): void {
    if (changed !== undefined) this.reschedule(changed, now)
    while (this.delayed.firstRank <= now) this.reschedule(this.delayed.first!, now)
    let opensAt = Infinity
    for (let queue = this.ready.first; queue !== undefined; queue = this.ready.first) {
      const permit = queue.waiting.first!
      opensAt = this.overall.opensAt(permit.slotsWanted, permit.weight, now)
      if (opensAt > now) break
      opensAt = Infinity
      this.hold(permit, permit.slotsWanted)
      this.reserve(permit, 1)
      this.dequeue(permit, "admitted")
      this.reschedule(queue, now)
    }
    this.alarm.set(this.waiting === 0 ? Infinity : Math.min(opensAt, this.delayed.firstRank))
  }

  /** Puts a queue where its state says: among the ready, among the delayed, or nowhere. */
  private reschedule(queue: KeyQueue, now: number): void {
    const permit = queue.waiting.first
    const isIdle = queue.permits === 0 && queue !== this.keyless
    const idleAt = isIdle ? queue.budget.idleAt : Infinity
    const dueAt = permit === undefined ? idleAt : queue.budget.opensAt(permit.slotsWanted, permit.weight, now)
    if (dueAt <= now && permit !== undefined) this.ready.set(queue, queue.waiting.firstRank)
    else this.ready.delete(queue)
    if (dueAt > now && dueAt < Infinity) this.delayed.set(queue, dueAt)
    else this.delayed.delete(queue)
    if (dueAt <= now && isIdle) MutableHashMap.remove(this.queues, queue.key)
  }

  private queueOf(key: unknown): KeyQueue {
    if (key === undefined) return this.keyless
    return Option.getOrElse(MutableHashMap.get(this.queues, key), () => {
      const queue = new KeyQueue(key, new Budget(this.boundsFor(key)))
      MutableHashMap.set(this.queues, key, queue)
      return queue
    })
  }

  private tooHeavy(queue: KeyQueue, weight: number): Error | undefined {
    const most = Math.min(this.overall.mostWeight, queue.budget.mostWeight)
    return weight > most ? badOption("weight", `at most ${most}, the tightest limit on this call`, weight) : undefined
  }

  private enqueue(permit: Permit, goesFirst: boolean): Permit {
    permit.queue.permits++
    permit.queue.waiting.set(permit, this.tickets++ - (goesFirst ? headStart : 0))
    this.waiting++
    this.advance(permit.queue)
    return permit
  }

  private dequeue(permit: Permit, state: Permit["state"]): void {
    permit.queue.waiting.delete(permit)
    this.waiting--
    permit.state = state
    if (state !== "gone") permit.wake?.()
  }

  private hold(permit: Permit, slots: number): void {
    permit.slotsHeld += slots
    permit.queue.budget.running += slots
    this.overall.running += slots
  }

  private reserve(permit: Permit, sign: 1 | -1): void {
    permit.queue.budget.reserved += sign * permit.weight
    this.overall.reserved += sign * permit.weight
    this.starting += sign
  }
}
