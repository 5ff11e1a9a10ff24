import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { answersAbort, type AsyncContext, reportUnobserved, type Site, type Spawner } from "../../core/kernel.js"
import { isForeignEffect } from "../../shared/foreignEffect.js"
import { readable } from "../../shared/thrown.js"
import { runForeignEffect } from "./foreignEffect.js"
import type { Provide } from "./services.js"
import { type Owner, owning } from "./uncaughtErrors.js"

/** What a call of the job's code needs of the run around it. */
export interface CallSite {
  /** The async context that the job's code sees. */
  readonly caller: AsyncContext
  readonly spawner: Spawner
  readonly provide: Provide
  /** The job's file, from which its own version of Effect is found. */
  readonly file: string | undefined
}

/** A job may fail with anything. */
export type JobEffect<A = unknown> = Effect.Effect<A, unknown>

/** The start of a context. It makes its signal only if asked, since that costs more than all the rest of an item. */
export class Abortable {
  // An own property, so that `{ ...context }` keeps it, with one getter for all, which V8 does not keep for each.
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: Abortable) {
      return (this.#controller ??= new AbortController()).signal
    }
  }

  declare readonly signal: AbortSignal
  #controller: AbortController | undefined

  constructor() {
    Object.defineProperty(this, "signal", Abortable.#signal)
  }

  static abort(context: Abortable): void {
    ;(context.#controller ??= new AbortController()).abort()
  }
}

/** One call of a job's code, until it has given something or is aborted. */
class PendingCall implements Owner {
  private isWaiting = true

  constructor(
    readonly site: Site,
    private readonly context: Abortable,
    private readonly caller: AsyncContext,
    private readonly resume: (result: JobEffect) => void
  ) {}

  /** Gives whether anything was still waiting for the result. */
  settle(result: JobEffect): boolean {
    if (!this.isWaiting) return false
    this.isWaiting = false
    // Or the fiber would go on in the context that the job's code has left.
    this.caller.schedule(() => this.resume(result))
    return true
  }

  abort(): void {
    this.isWaiting = false
    Abortable.abort(this.context)
  }

  fail(uncaught: unknown): boolean {
    const wasWaiting = this.settle(Effect.fail(readable(uncaught)))
    if (wasWaiting) this.abort()
    return wasWaiting
  }
}

/** Calls a job's code, which may give an Effect, a promise or a value. A promise is treated as by `Task.fromPromise`. */
export const call = (site: CallSite, place: Site, context: Abortable, body: () => unknown): JobEffect =>
  // The call and the wait are one step, so that no interruption can come between them.
  Effect.async<unknown, unknown>((resume) => {
    const pending = new PendingCall(place, context, site.caller, resume)
    const onRejected = (thrown: unknown): void => {
      const error = readable(thrown)
      if (pending.settle(Effect.fail(error)) || answersAbort(error, context.signal)) return
      site.spawner.spawn(reportUnobserved([{ cause: Cause.fail(error), site: place }]))
    }
    try {
      const returned = site.caller.run(() => owning(pending, body))
      if (Effect.isEffect(returned)) pending.settle(site.provide(returned))
      else if (isForeignEffect(returned)) pending.settle(runForeignEffect(returned, site.file))
      else if (!isPromiseLike(returned)) pending.settle(Effect.succeed(returned))
      else Promise.resolve(returned).then((value) => pending.settle(Effect.succeed(value)), onRejected)
    } catch (error) {
      onRejected(error)
    }
    return Effect.sync(() => pending.abort())
  })
