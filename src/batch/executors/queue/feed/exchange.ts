import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { formatMillis } from "../../../../shared/format.js"
import { counted, printable } from "../../../../shared/text.js"
import type { BatchError } from "../../../errors.js"
import { queueError } from "../address.js"
import { isRefusal, RedisFailure, type Sent, unusable } from "../connection.js"
import type { Order } from "../protocol.js"
import { migrate } from "./format1.js"
import type { Inbox } from "./inbox.js"
import type { Store } from "./store.js"
import { findWait, forFormat1, forRunningItems, type Wait } from "./waiting.js"
import { type Window } from "./window.js"

const reviewMillis = 1000
const tickMillis = 25
const retryMillis = 250
const quietMillis = 3000

/** The one fiber through which a run talks to Redis, so that no look at a chunk can overtake its adding. */
export class Exchange {
  /** Opens once what an earlier run left is known. */
  readonly ready = Effect.unsafeMakeLatch()
  /** What workers are told to give up, once the run sends no more. */
  order: Order["order"] | undefined
  private readonly awake = Effect.unsafeMakeLatch()
  private readonly due = { migration: true, read: false, withdrawal: false, reviewAt: 0, trouble: "" }
  private heardAt: number | undefined
  private outage: { since: number | undefined; lastAt: number } | undefined

  constructor(
    private readonly store: Store,
    private readonly format1: Store,
    private readonly inbox: Inbox,
    private readonly window: Window,
    private readonly announce: (wait?: Wait) => Effect.Effect<void>
  ) {}

  /** Says that there is something to send or erase. */
  wake(): void {
    this.awake.unsafeOpen()
  }

  /** Takes a worker's word that it has reported, or with a text, that Redis would not let it. */
  hear(trouble: string): void {
    this.due.read = true
    if (trouble !== "") this.due.trouble = `a worker cannot store its results: ${printable(trouble, 200)}`
    this.wake()
  }

  reviewSoon(): void {
    this.due.reviewAt = 0
    this.wake()
  }

  /** Ends the feeding: what waits is withdrawn, and the workers are told to give up what they hold. */
  stop(order: Order["order"]): void {
    if (this.order !== "cancel") this.order = order
    this.window.giveUp((chunk) => chunk === undefined)
    this.reviewSoon()
  }

  /** Keeps the window and Redis in step. It fails once Redis has been unusable for too long. */
  run(reconnectMillis: number): Effect.Effect<never, BatchError> {
    const turn = Effect.flatMap(Clock.currentTimeMillis, (now) => this.turn(now))
    const next = Effect.zipRight(this.awake.await, this.awake.close)
    const turns = Effect.zipRight(
      Effect.catchAll(turn, (failure) => this.onFailure(failure, reconnectMillis)),
      next
    )
    // Reviews, and calls that wait for others to fill their chunk, fall due with nothing to say so.
    return Effect.raceFirst(Effect.forever(turns), Effect.forever(Effect.delay(this.awake.open, tickMillis)))
  }

  // Reading and erasing come before any write, since they are what frees a full Redis.
  private turn(now: number): Sent<void> {
    const { store, format1, inbox, window, due } = this
    const read = inbox.read((report) => {
      this.heardAt = now
      if (this.outage !== undefined) this.outage.since = undefined
      return window.receive(report)
    })
    return Effect.gen(this, function* () {
      const [mustRead, mustReview] = [due.read, Math.abs(now - due.reviewAt) >= reviewMillis]
      due.read = false
      if (mustReview) {
        due.reviewAt = now
        due.migration &&= yield* migrate(format1, inbox, store.names.reports(store.run))
        if (due.migration) return yield* this.announce(forFormat1)
        yield* Effect.zipRight(this.review(read), this.ready.open)
      } else if (mustRead) yield* read
      yield* inbox.eraseReleased
      const { trouble } = due
      due.trouble = ""
      if (trouble !== "") return yield* new RedisFailure({ reason: trouble })
      const outgoing = window.pack(now)
      if (outgoing.length > 0) yield* Effect.zipRight(store.add(outgoing), this.awake.open)
      if (window.pending.size === 0) this.heardAt = undefined
      if (!mustReview) return

      const isQuiet = now - (this.heardAt ??= now) >= quietMillis
      if (window.pending.size === 0) yield* this.announce()
      else yield* this.announce(this.order ? forRunningItems : yield* findWait(store, format1, isQuiet))
      // A full Redis fails and recovers by turns, so it is not called back until it has lasted.
      if (this.outage === undefined || now - this.outage.lastAt < reviewMillis) return
      this.outage = undefined
      yield* Effect.logInfo("Redis is back.")
    })
  }

  // A worker writes its reports before it removes their chunk. So a call is lost if its chunk is missing from the list,
  // and it is still pending after the reading that follows.
  private review(read: Sent<void>): Sent<void> {
    const { store, window, due, order } = this
    const awaited = (): Set<string | undefined> => new Set(Array.from(window.pending.values(), ({ chunk }) => chunk))
    return Effect.gen(this, function* () {
      const listed = new Set(yield* store.list("waiting", "active"))
      // Any other chunk has an earlier run's limits, or is back from an old snapshot.
      const wanted = order !== undefined || due.withdrawal ? new Set() : awaited()
      due.withdrawal = false
      const held = yield* store.remove([...listed].filter((chunk) => !wanted.has(chunk)))
      if (order !== undefined) yield* store.tell({ order, chunks: held })
      for (const chunk of held.filter((chunk) => !chunk.startsWith(window.prefix))) {
        for (const id of yield* store.itemsOf(chunk)) window.adopt(id, chunk)
      }
      yield* read
      const lost = [...awaited()].filter(
        (chunk): chunk is string => chunk?.startsWith(window.prefix) === true && !listed.has(chunk)
      )
      yield* store.remove(lost)
      if (lost.length > 0 && this.outage === undefined) {
        yield* Effect.logWarning(`Redis has lost ${counted(lost.length, "chunk")} of items. Sending them again.`)
      }
      const alive = new Set([undefined, ...held, ...[...listed].filter((chunk) => wanted.has(chunk))])
      window.giveUp((chunk) => !alive.has(chunk))
    })
  }

  private onFailure(failure: RedisFailure, reconnectMillis: number): Effect.Effect<void, BatchError> {
    const { address } = this.store.connection
    const [where, limit, { reason }] = [`Redis at ${address.shown}`, formatMillis(reconnectMillis), failure]
    return Effect.gen(this, function* () {
      if (isRefusal(failure)) return yield* unusable(address, failure)
      if (!this.outage) yield* Effect.logWarning(`Cannot use ${where}: ${reason}. Trying again for ${limit}.`)
      yield* this.announce(["Redis"])
      const now = yield* Clock.currentTimeMillis
      const since = this.outage?.since ?? now
      this.outage = { since, lastAt: now }
      if (now - since >= reconnectMillis) {
        return yield* queueError(`gave up on ${where} after ${limit}: ${reason}. Run again once it is back.`)
      }
      // It may be full of this run's own results or items.
      if (reason.includes("OOM") && now - since >= reviewMillis) {
        this.inbox.evict()
        this.due.withdrawal = this.window.shrink()
      }
      yield* Effect.sleep(retryMillis)
      this.reviewSoon()
    })
  }
}
