import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import type { BatchError } from "../../../errors.js"
import type { SavedStep } from "../../../job/work.js"
import { type Call, type Chunk, largestChunk, type Report } from "../protocol.js"
import type { Outgoing } from "./store.js"

/** How a call came back. Nothing, if it was withdrawn or lost. */
export type Outcome = Exclude<Report, { kind: "step" | "differs" }> | undefined

/** A call to send. */
export interface Request {
  readonly call: Call
  readonly characters: number
  /** One that a worker has had travels alone, as it may be slow or deadly. */
  readonly isResent: boolean
  readonly runsAlone: boolean
  readonly saveStep: (step: SavedStep) => Effect.Effect<void>
}

/** A call that is on its way. It is no Deferred, as making one for each quick item shows in a profile. */
export class Pending {
  chunk: string | undefined
  private ending: Effect.Effect<Outcome, BatchError> | undefined
  private resume: ((ending: Effect.Effect<Outcome, BatchError>) => void) | undefined

  /** There is no request for an earlier run's item that a worker still holds. */
  constructor(readonly request?: Request) {}

  /** It may be interrupted and taken up again. */
  wait(): Effect.Effect<Outcome, BatchError> {
    return Effect.async((resume) => (this.ending ? resume(this.ending) : void (this.resume = resume)))
  }

  settle(ending: Effect.Effect<Outcome, BatchError>): void {
    this.ending = ending
    this.resume?.(ending)
  }
}

/** A chunk holds about this much work, and at most this much text unless it is one call. */
const chunkMillis = 40
const chunkCharacters = 2 ** 18
const lingerMillis = 20
/** The most in one command: workers start on these while the next are on their way. */
const sendChunks = 32
const sendCharacters = 2 ** 22
/** Until a result shows what a call costs, they go singly: this many, and twice as many after each such time. */
const firstCalls = 64
const doublingMillis = 100

const otherCode =
  "A worker's copy of the job's file differs from this one. If it is out of date, update it and restart the worker."

/** The calls that a run waits for, by the id of their first item. It packs them into chunks. */
export class Window {
  readonly pending = new Map<string, Pending>()
  /** What this process's chunks begin with. The run's other chunks are from an earlier one. */
  readonly prefix: string
  private unsent: Array<Pending> = []
  private chunks = 0
  private hasWarned = false
  private sentCharacters = 0
  private mostCharacters = Infinity
  /** A moving average of how many calls a worker gets through in `chunkMillis`. */
  private fitting: number | undefined
  private sentAt = 0
  private unmeasured = firstCalls

  constructor(
    run: string,
    private readonly common: Omit<Chunk, "calls">
  ) {
    this.prefix = `${run}.${randomBytes(6).toString("base64url")}.`
  }

  enter(request: Request): Pending {
    const pending = new Pending(request)
    this.pending.set(request.call.ids[0], pending)
    this.unsent.push(pending)
    return pending
  }

  /** Waits for an item that an earlier run sent. */
  adopt(id: string, chunk: string): void {
    if (!this.pending.has(id)) this.pending.set(id, Object.assign(new Pending(), { chunk }))
  }

  /** Packs what is to be sent next. */
  pack(now: number): Array<Outgoing> {
    // Several chunks to a window, so that several workers share it.
    const mostCalls = Math.round(Math.min(this.fitting ?? 1, this.pending.size / 8))
    if (this.fitting === undefined && this.chunks === this.unmeasured && now - this.sentAt >= doublingMillis) {
      this.unmeasured *= 2
    }
    // With several chunks' worth in Redis no worker goes hungry in a moment, so the last chunk may wait to be filled.
    const mayLinger = this.pending.size - this.unsent.length > 4 * largestChunk && now - this.sentAt < lingerMillis
    const limit = Math.min(this.mostCharacters, this.sentCharacters + sendCharacters)
    const outgoing: Array<Outgoing> = []
    while (this.unsent.length >= (mayLinger ? Math.max(mostCalls, 1) : 1) && this.sentCharacters < limit) {
      if (outgoing.length === sendChunks || (this.fitting === undefined && this.chunks >= this.unmeasured)) break
      const id = `${this.prefix}${this.chunks++}`
      const requests = this.take(id, mostCalls)
      const [calls, { isResent, runsAlone }] = [requests.map(({ call }) => call), requests[0]!]
      const isSlow = this.fitting === undefined ? this.chunks > firstCalls : mostCalls < 2
      outgoing.push({ id, isResent, chunk: { ...this.common, calls, isSlow, alone: runsAlone } })
      this.sentAt = now
    }
    // Each of these goes to the head of the queue, so the first is added last.
    return [...outgoing.filter(({ isResent }) => isResent).reverse(), ...outgoing.filter(({ isResent }) => !isResent)]
  }

  /** Halves the text that may be in Redis at once, in case that is what filled it. Gives whether there is too much. */
  shrink(): boolean {
    this.mostCharacters = Math.max(this.sentCharacters / 2, 4 * chunkCharacters)
    return this.sentCharacters > this.mostCharacters
  }

  /** A report on a call that has since been sent in another chunk is dropped. */
  receive(report: Report): Effect.Effect<void> {
    for (const id of report.ids) {
      const pending = this.pending.get(id)
      if (pending?.chunk !== report.chunk) continue
      if (report.kind === "differs")
        return this.hasWarned ? Effect.void : ((this.hasWarned = true), Effect.logWarning(otherCode))
      if (report.kind === "step") return pending.request?.saveStep(report.step) ?? Effect.void
      if (report.kind === "result" && report.paceMillis !== undefined) {
        const fitting = Math.min(chunkMillis / report.paceMillis, largestChunk)
        this.fitting = 0.7 * (this.fitting ?? fitting) + 0.3 * fitting
      }
      this.settle(id, pending, Effect.succeed(report))
    }
    return Effect.void
  }

  /** Gives up waiting for the calls of some chunks. Those not yet sent have none. */
  giveUp(
    which: (chunk: string | undefined) => boolean,
    outcome: Effect.Effect<Outcome, BatchError> = Effect.succeed(undefined)
  ): void {
    for (const [id, pending] of this.pending) if (which(pending.chunk)) this.settle(id, pending, outcome)
    if (which(undefined)) this.unsent = []
  }

  /** Takes the first unsent call for a chunk, and as many more as fit. */
  private take(chunk: string, mostCalls: number): Array<Request> {
    const requests: Array<Request> = []
    const full = this.sentCharacters + chunkCharacters
    for (const pending of this.unsent) {
      const request = pending.request!
      const fits = requests.length < mostCalls && this.sentCharacters + request.characters <= full
      if (requests[0] && (!fits || requests[0].isResent || request.isResent)) break
      pending.chunk = chunk
      requests.push(request)
      this.sentCharacters += request.characters
    }
    this.unsent.splice(0, requests.length)
    return requests
  }

  private settle(id: string, pending: Pending, ending: Effect.Effect<Outcome, BatchError>): void {
    this.pending.delete(id)
    if (pending.chunk !== undefined) this.sentCharacters -= pending.request?.characters ?? 0
    pending.settle(ending)
  }
}
