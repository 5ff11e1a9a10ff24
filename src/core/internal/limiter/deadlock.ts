import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Alarm } from "../alarm.js"
import type { Spawner } from "../spawner.js"
import type { Admission } from "./admission.js"
import { LimiterReentered } from "./errors.js"
import type { Permit } from "./permit.js"

const slotsOf = (permits: ReadonlyArray<Permit>): number => permits.reduce((sum, permit) => sum + permit.slots, 0)

/** Which running calls wait for which queued ones. */
class WaitForGraph {
  readonly edges = new Map<Permit, Set<Permit>>()

  add(outer: Permit, inner: Permit): void {
    this.edges.set(outer, (this.edges.get(outer) ?? new Set<Permit>()).add(inner))
  }

  remove(outer: Permit, inner: Permit): void {
    const inners = this.edges.get(outer)
    if (inners?.delete(inner) === true && inners.size === 0) this.edges.delete(outer)
  }

  /** Whether `waiter` would still not fit after every call that can end has ended. */
  isStuck(waiter: Permit, concurrency: number): boolean {
    let blocked = [...this.edges.keys()]
    const fits = ({ state, slots, queue }: Permit): boolean =>
      state !== "waiting" ||
      slots === 0 ||
      (slotsOf(blocked) + slots <= concurrency &&
        slotsOf(blocked.filter((outer) => outer.queue === queue)) + slots <= queue.budget.bounds.concurrency)
    while (!fits(waiter)) {
      const stillBlocked = blocked.filter((outer) => ![...this.edges.get(outer)!].every(fits))
      if (stillBlocked.length === blocked.length) return true
      blocked = stillBlocked
    }
    return false
  }
}

const warnAfterMillis = 5000
const warning =
  "A limiter's slots have been held for 5 s by calls that each queued another call of the same limiter. If they wait for those, none will ever end: limit only the innermost calls, or give each level its own limiter"

/**
 * Watches the calls that were queued from inside others of the same limiter. A deadlock among calls known to wait for
 * each other is an error. One that rests on waits it cannot see, such as for a Deferred, gets a warning.
 */
export class DeadlockDetector {
  private readonly known = new WaitForGraph()
  private readonly possible = new WaitForGraph()
  private readonly alarm: Alarm
  private changedAt = 0
  private hasWarned = false

  constructor(
    private readonly admission: Admission,
    private readonly spawner: Spawner,
    clock: Clock.Clock
  ) {
    this.alarm = new Alarm(spawner, clock, () => this.warnIfStalled())
  }

  /** Notes that `inner` was queued from inside `outer`. */
  add(outer: Permit, inner: Permit): void {
    this.changedAt = this.alarm.now()
    if (this.possible.edges.size === 0 && !this.hasWarned) this.alarm.set(this.changedAt + warnAfterMillis)
    this.possible.add(outer, inner)
  }

  /** Notes that `outer` cannot end before `inner` has, which therefore goes first, or is refused if it never can. */
  block(outer: Permit, inner: Permit): void {
    if (inner.state !== "waiting") return
    this.known.add(outer, inner)
    this.admission.expedite(inner)
    this.refuseIfStuck(inner)
  }

  unblock(outer: Permit, inner: Permit): void {
    this.known.remove(outer, inner)
  }

  /** Notes that `inner` has left the queue, or that `outer` has ended. */
  remove(outer: Permit, inner: Permit): void {
    this.unblock(outer, inner)
    this.possible.remove(outer, inner)
    this.changedAt = this.alarm.now()
    if (this.possible.edges.size === 0) this.alarm.set(Infinity)
  }

  /** Looks again, after the limits have changed. */
  recheck(): void {
    for (const inners of this.known.edges.values()) for (const inner of inners) this.refuseIfStuck(inner)
  }

  private refuseIfStuck(inner: Permit): void {
    if (!this.known.isStuck(inner, this.admission.overall.bounds.concurrency)) return
    this.admission.refuse(inner, new LimiterReentered({ key: inner.queue.key }))
    this.admission.advance(inner.queue)
  }

  private warnIfStalled(): void {
    const dueAt = this.changedAt + warnAfterMillis
    if (dueAt > this.alarm.now()) return this.alarm.set(dueAt)
    const { concurrency } = this.admission.overall.bounds
    const waiters = Array.from(this.possible.edges.values(), ([first]) => first!)
    this.hasWarned = waiters.some((waiter) => this.possible.isStuck(waiter, concurrency))
    if (this.hasWarned) this.spawner.spawn(Effect.logWarning(warning))
    else this.alarm.set(this.alarm.now() + warnAfterMillis)
  }
}
