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
class Line {
  readonly waiting = new Heap<Claim>()
  /** Its claims that have not left, in any state. */
  claims = 0

  constructor(
    readonly key: unknown,
    readonly budget: Budget
  ) {}
}

/** One call's way through the gate. */
export class Claim {
  state: "waiting" | "admitted" | "running" | "refused" | "gone" = "waiting"
  refusal: Error | undefined
  wake: (() => void) | undefined
  slotsHeld = 0

  constructor(
    readonly line: Line,
    readonly weight: number,
    /** The slots it must still be given. */
    readonly slotsWanted: number
  ) {}
}

/** Moves a ticket ahead of all ordinary ones, keeping its order among those moved. */
const headStart = 2 ** 52

/**
 * Admits claims in order of arrival, passing over only those that their own key holds back. Each step costs the
 * logarithm of the number waiting, and there is one timer, only while someone waits.
 */
export class Gate {
  readonly overall: Budget = new Budget(noBounds)
  waiting = 0
  /** Claims admitted whose fibers have not begun yet. */
  starting = 0
  running = 0
  private readonly keyless = new Line(undefined, new Budget(noBounds))
  private readonly lines = MutableHashMap.empty<unknown, Line>()
  /** Lines whose first claim waits only for the overall limits, by its ticket. */
  private readonly ready = new Heap<Line>()
  /** Lines to look at again, by time: to admit their first claim, or to forget them. */
  private readonly dormant = new Heap<Line>()
  private readonly alarm: Alarm
  private boundsFor: (key: unknown) => Bounds = () => noBounds
  private tickets = 0

  constructor(spawner: Spawner, clock: Clock.Clock) {
    this.alarm = new Alarm(spawner, clock, () => this.advance())
  }

  get keys(): number {
    return MutableHashMap.size(this.lines)
  }

  /** Queues a call. One from inside another takes its slots at once or throws, since its caller may hold the rest. */
  enter(key: unknown, weight: number, isInside: boolean): Claim {
    const line = this.lineOf(key)
    const isStuck = isInside && !(this.overall.hasRoomFor(weight) && line.budget.hasRoomFor(weight))
    const refusal = this.tooHeavy(line, weight) ?? (isStuck ? new LimiterReentered({ key }) : undefined)
    if (refusal !== undefined) {
      this.advance(line)
      throw refusal
    }
    const claim = new Claim(line, weight, isInside ? 0 : weight)
    if (isInside) this.hold(claim, weight)
    return this.enqueue(claim, isInside)
  }

  /** Queues another attempt of a running call, which needs the rate again but keeps its slots. */
  repeat({ line, weight }: Claim): Claim {
    const refusal = this.tooHeavy(line, weight)
    if (refusal !== undefined) throw refusal
    return this.enqueue(new Claim(line, weight, 0), true)
  }

  /** Waits until the claim is admitted, behind those admitted before it. */
  turnOf(claim: Claim): Effect.Effect<void> {
    if (claim.state === "admitted") return this.starting > 1 ? Effect.yieldNow() : Effect.void
    return Effect.async((resume) => {
      claim.wake = () => resume(claim.refusal === undefined ? Effect.void : Effect.die(claim.refusal))
      if (claim.state !== "waiting") claim.wake()
    })
  }

  /** Spends the rate. Call it at the last moment before the work. */
  begin(claim: Claim): void {
    const now = this.alarm.now()
    this.promise(claim, -1)
    this.overall.spend(claim.weight, now)
    claim.line.budget.spend(claim.weight, now)
    claim.state = "running"
    this.running++
    if (this.waiting > 0) this.advance(claim.line, now)
  }

  /** Gives back whatever the claim has, in any state. */
  leave(claim: Claim): void {
    if (claim.state === "waiting") this.dequeue(claim, "gone")
    else if (claim.state === "admitted") this.promise(claim, -1)
    else if (claim.state === "running") this.running--
    claim.state = "gone"
    this.hold(claim, -claim.slotsHeld)
    claim.line.claims--
    this.advance(claim.line)
  }

  pause(millis: number, key: unknown): void {
    const line = key === undefined ? undefined : this.lineOf(key)
    const budget = line?.budget ?? this.overall
    budget.pausedUntil = Math.max(budget.pausedUntil, this.alarm.now() + millis)
    this.advance(line)
  }

  /** Changes the bounds, or nothing if `boundsFor` throws. A waiter that can no longer ever fit is refused. */
  adjust(overall: Bounds, boundsFor: (key: unknown) => Bounds = this.boundsFor): void {
    const lines = MutableHashMap.values(this.lines)
    const bounds = lines.map((line) => boundsFor(line.key))
    lines.forEach((line, position) => (line.budget.bounds = bounds[position]!))
    this.overall.bounds = overall
    this.boundsFor = boundsFor
    for (const line of [this.keyless, ...lines]) {
      for (const claim of line.waiting.members) {
        claim.refusal = this.tooHeavy(line, claim.weight)
        if (claim.refusal !== undefined) this.dequeue(claim, "refused")
      }
      this.file(line, this.alarm.now())
    }
    this.advance()
  }

  /** Admits all who can start now, given that `changed` has, and sets the alarm for the next. */
  advance(changed?: Line, now: number = this.alarm.now()): void {
    if (changed !== undefined) this.file(changed, now)
    while (this.dormant.firstRank <= now) this.file(this.dormant.first!, now)
    let opensAt = Infinity
    for (let line = this.ready.first; line !== undefined; line = this.ready.first) {
      const claim = line.waiting.first!
      opensAt = this.overall.opensAt(claim.slotsWanted, claim.weight, now)
      if (opensAt > now) break
      opensAt = Infinity
      this.hold(claim, claim.slotsWanted)
      this.promise(claim, 1)
      this.dequeue(claim, "admitted")
      this.file(line, now)
    }
    this.alarm.set(this.waiting === 0 ? Infinity : Math.min(opensAt, this.dormant.firstRank))
  }

  /** Puts a line where its state says: among the ready, among the dormant, or nowhere. */
  private file(line: Line, now: number): void {
    const claim = line.waiting.first
    const isIdle = line.claims === 0 && line !== this.keyless
    const idleAt = isIdle ? line.budget.blankAt : Infinity
    const dueAt = claim === undefined ? idleAt : line.budget.opensAt(claim.slotsWanted, claim.weight, now)
    if (dueAt <= now && claim !== undefined) this.ready.set(line, line.waiting.firstRank)
    else this.ready.delete(line)
    if (dueAt > now && dueAt < Infinity) this.dormant.set(line, dueAt)
    else this.dormant.delete(line)
    if (dueAt <= now && isIdle) MutableHashMap.remove(this.lines, line.key)
  }

  private lineOf(key: unknown): Line {
    if (key === undefined) return this.keyless
    return Option.getOrElse(MutableHashMap.get(this.lines, key), () => {
      const line = new Line(key, new Budget(this.boundsFor(key)))
      MutableHashMap.set(this.lines, key, line)
      return line
    })
  }

  private tooHeavy(line: Line, weight: number): Error | undefined {
    const most = Math.min(this.overall.mostWeight, line.budget.mostWeight)
    return weight > most ? badOption("weight", `at most ${most}, the tightest limit on this call`, weight) : undefined
  }

  private enqueue(claim: Claim, goesFirst: boolean): Claim {
    claim.line.claims++
    claim.line.waiting.set(claim, this.tickets++ - (goesFirst ? headStart : 0))
    this.waiting++
    this.advance(claim.line)
    return claim
  }

  private dequeue(claim: Claim, state: Claim["state"]): void {
    claim.line.waiting.delete(claim)
    this.waiting--
    claim.state = state
    if (state !== "gone") claim.wake?.()
  }

  private hold(claim: Claim, slots: number): void {
    claim.slotsHeld += slots
    claim.line.budget.running += slots
    this.overall.running += slots
  }

  private promise(claim: Claim, sign: 1 | -1): void {
    claim.line.budget.promised += sign * claim.weight
    this.overall.promised += sign * claim.weight
    this.starting += sign
  }
}
