import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import type { BatchError } from "../../errors.js"
import type { ItemResult } from "../../item/model.js"
import { type Entry, notRun } from "../protocol.js"
import type { State, Store } from "./store.js"

/** An item that waits for its result. */
interface Ticket {
  readonly id: string
  readonly entry: Entry
  /** The length of its item's JSON. */
  readonly size: number
  readonly result: Deferred.Deferred<ItemResult, BatchError>
  /** Whether this process has added it, or tried to. If not, what Redis has under its id is an earlier run's. */
  isSent: boolean
}

// One command's worth: small enough that workers start on a batch while the next is on its way.
const batchCount = 256
const batchSize = 2 ** 22

/** Takes up to a batch off the front of a set. */
const take = (ids: Set<string>): Array<string> => {
  const taken: Array<string> = []
  for (const id of ids) {
    if (taken.push(id) === batchCount) break
  }
  for (const id of taken) ids.delete(id)
  return taken
}

/**
 * The items that a run has in hand, and what Redis has yet to be asked or told about them. There is one rule for new
 * items, finished ones, resumed runs and lost data alike: look at the entry's state, add it if it is absent, and take
 * its result if it has one. Only one fiber may call `step`, so no look can overtake an add.
 */
export class Window {
  private readonly tickets = new Map<string, Ticket>()
  private readonly toInspect = new Set<string>()
  private readonly toRemove = new Set<string>()
  /** The ids of results that were handed over and are not yet in the journal, by key. */
  private readonly unrecorded = new Map<string, string>()
  private isStopped = false

  constructor(private readonly store: Store) {}

  get size(): number {
    return this.tickets.size
  }

  get hasWork(): boolean {
    return this.toInspect.size + this.toRemove.size > 0
  }

  /** Takes an item in, and gives the wait for its result. */
  enter(id: string, entry: Entry, size: number): Effect.Effect<ItemResult, BatchError> {
    if (this.isStopped) return Effect.succeed(notRun)
    const result = Deferred.unsafeMake<ItemResult, BatchError>(FiberId.none)
    this.tickets.set(id, { id, entry, size, result, isSent: false })
    this.toInspect.add(id)
    return Deferred.await(result)
  }

  /** Ends every item without asking Redis: those that may be there with `exit`, and the others as not run. */
  abandon(exit: Exit.Exit<ItemResult, BatchError>): void {
    const tickets = [...this.tickets.values()]
    this.tickets.clear()
    for (const { result, isSent } of tickets) {
      Deferred.unsafeDone(result, isSent || Exit.isFailure(exit) ? exit : Exit.succeed(notRun))
    }
  }

  /** Has these entries looked at, by default all. */
  suspect(ids: Iterable<string> = this.tickets.keys()): void {
    for (const id of ids) if (this.tickets.has(id)) this.toInspect.add(id)
  }

  /** Has an item's entry removed, now that the journal has its result. */
  release(key: string): void {
    const id = this.unrecorded.get(key)
    if (this.unrecorded.delete(key)) this.toRemove.add(id!)
  }

  /** From now on an absent entry is not added, and its item ends as not run. */
  stop(): void {
    this.isStopped = true
  }

  /** Does one batch of what is to do. After a failure, `suspect` everything. */
  readonly step: Effect.Effect<void, Error> = Effect.gen(this, function* () {
    yield* this.removeReleased
    const ids = take(this.toInspect)
    if (ids.length === 0) return
    const states = yield* this.store.inspect(ids)
    this.suspect(ids.slice(states.length))
    const absent: Array<Ticket> = []
    let size = 0
    states.forEach((state, position) => {
      const ticket = this.tickets.get(ids[position]!)
      if (ticket === undefined || !this.needsAdding(ticket, state)) return
      if (size > batchSize) return void this.toInspect.add(ticket.id)
      size += ticket.size
      ticket.isSent = true
      absent.push(ticket)
    })
    if (absent.length > 0) yield* this.store.add(absent)
  })

  readonly removeReleased: Effect.Effect<void, Error> = Effect.gen(this, function* () {
    while (this.toRemove.size > 0) {
      const ids = take(this.toRemove)
      yield* Effect.onError(this.store.remove(ids), () => Effect.sync(() => ids.forEach((id) => this.toRemove.add(id))))
    }
  })

  /** Acts on an entry's state, all but adding it. */
  private needsAdding(ticket: Ticket, state: State): boolean {
    if (state === "pending") return false
    if (state === "absent") {
      if (this.isStopped) this.settle(ticket, notRun)
      return !this.isStopped
    }
    if (ticket.isSent || state.status === "succeeded") {
      if (state.status === "interrupted") this.toRemove.add(ticket.id)
      else this.unrecorded.set(ticket.entry.key, ticket.id)
      this.settle(ticket, state)
    } else {
      // An earlier run's failure must run again, and BullMQ ignores an id that it still has.
      this.toRemove.add(ticket.id)
      this.toInspect.add(ticket.id)
    }
    return false
  }

  private settle(ticket: Ticket, result: ItemResult): void {
    this.tickets.delete(ticket.id)
    Deferred.unsafeDone(ticket.result, Exit.succeed(result))
  }
}
