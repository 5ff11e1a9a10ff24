import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { BatchError } from "../../../errors.js"
import type { ItemResult } from "../../../job/work.js"
import { notRun } from "../protocol.js"
import type { State, Store } from "./store.js"

type Ending = Exit.Exit<ItemResult, BatchError>

/** An item that waits for its result. */
interface Ticket {
  readonly id: string
  readonly key: string
  /** Its entry. */
  readonly json: string
  /** Whether this process is known to have added it. If not, what Redis has under its id is an earlier run's. */
  isSent: boolean
  ending: Ending | undefined
  resume: ((ending: Ending) => void) | undefined
}

/** One command's worth: small enough that workers start on a batch while the next is on its way. */
export const batchCount = 256
const batchCharacters = 2 ** 22

/** Takes up to a batch off the front of a set. */
const take = <A>(set: Set<A>, sizeOf: (member: A) => number = () => 0): Array<A> => {
  const taken: Array<A> = []
  let size = 0
  for (const member of set) {
    if (taken.push(member) === batchCount || (size += sizeOf(member)) >= batchCharacters) break
  }
  if (taken.length === set.size) set.clear()
  else for (const member of taken) set.delete(member)
  return taken
}

/**
 * The items that a run has in hand, and what Redis has yet to be asked or told about them. One rule serves new items,
 * finished ones, resumed runs and lost data alike: add the entry if it is absent, and take its result if it has one.
 * Only one fiber may call `step`, so that no look at an entry can overtake its adding.
 */
export class Window {
  private readonly tickets = new Map<string, Ticket>()
  private readonly toAdd = new Set<Ticket>()
  private readonly toInspect = new Set<Ticket>()
  private readonly toRemove = new Set<string>()
  /** The ids of results that were handed over and are not yet in the journal, by key. */
  private readonly unrecorded = new Map<string, string>()
  private isStopped = false

  constructor(private readonly store: Store) {}

  get size(): number {
    return this.tickets.size
  }

  /** The longest of the lists of things to do. */
  get backlog(): number {
    return Math.max(this.toAdd.size, this.toInspect.size, this.toRemove.size)
  }

  /** Takes an item in, and gives the wait for its result, which may be interrupted and taken up again. */
  enter(id: string, key: string, json: string): Effect.Effect<ItemResult, BatchError> {
    if (this.isStopped) return Effect.succeed(notRun)
    const ticket: Ticket = { id, key, json, isSent: false, ending: undefined, resume: undefined }
    this.tickets.set(id, ticket)
    this.toAdd.add(ticket)
    return Effect.async((resume) => {
      if (ticket.ending === undefined) ticket.resume = resume
      else resume(ticket.ending)
    })
  }

  /** Ends every item without asking Redis: those that are there with `ending`, and the others as not run. */
  abandon(ending: Ending): void {
    this.stop()
    this.toInspect.clear()
    for (const ticket of this.tickets.values()) {
      this.settle(ticket, ticket.isSent || Exit.isFailure(ending) ? ending : Exit.succeed(notRun))
    }
  }

  /** Has these entries looked at, by default all. */
  suspect(ids: Iterable<string> = this.tickets.keys()): void {
    for (const id of ids) {
      const ticket = this.tickets.get(id)
      if (ticket !== undefined && !this.toAdd.has(ticket)) this.toInspect.add(ticket)
    }
  }

  /** Has an item's entry removed, now that the journal has its result. */
  release(key: string): void {
    const id = this.unrecorded.get(key)
    if (this.unrecorded.delete(key)) this.toRemove.add(id!)
  }

  /** From now on an absent entry is not added, and its item ends as not run. */
  stop(): void {
    this.isStopped = true
    for (const ticket of this.toAdd) this.toInspect.add(ticket)
    this.toAdd.clear()
  }

  readonly removeReleased: Effect.Effect<void, Error> = Effect.gen(this, function* () {
    while (this.toRemove.size > 0) {
      const ids = take(this.toRemove)
      yield* Effect.onError(this.store.remove(ids), () => Effect.sync(() => ids.forEach((id) => this.toRemove.add(id))))
    }
  })

  /** Does one batch of each thing there is to do. After a failure, `suspect` everything. */
  readonly step: Effect.Effect<void, Error> = Effect.gen(this, function* () {
    yield* this.removeReleased
    const adding = take(this.toAdd, ({ json }) => json.length)
    if (adding.length > 0) {
      const present = new Set(yield* this.store.add(adding))
      for (const ticket of adding) ticket.isSent ||= !present.has(ticket.id)
      this.suspect(present)
    }
    const inspecting = take(this.toInspect)
    if (inspecting.length > 0) {
      const states = yield* this.store.inspect(inspecting.map(({ id }) => id))
      inspecting.forEach((ticket, position) => this.actOn(ticket, states[position]))
    }
  })

  private actOn(ticket: Ticket, state: State | undefined): void {
    if (state === "pending" || ticket.ending !== undefined) return
    if (state === undefined) return void this.toInspect.add(ticket)
    if (state !== "absent" && (ticket.isSent || state.status === "succeeded")) {
      if (state.status === "interrupted") this.toRemove.add(ticket.id)
      else this.unrecorded.set(ticket.key, ticket.id)
      return this.settle(ticket, Exit.succeed(state))
    }
    // An earlier run's failure must run again, and an id that Redis still has cannot be added.
    if (state !== "absent") this.toRemove.add(ticket.id)
    if (this.isStopped) this.settle(ticket, Exit.succeed(notRun))
    else this.toAdd.add(ticket)
  }

  private settle(ticket: Ticket, ending: Ending): void {
    this.tickets.delete(ticket.id)
    this.toInspect.delete(ticket)
    ticket.ending = ending
    ticket.resume?.(ending)
  }
}
