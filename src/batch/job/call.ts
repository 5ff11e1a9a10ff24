import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { answersAbort, type AsyncContext, reportUnobserved, type Site, type Spawner } from "../../core/kernel.js"
import { isForeignEffect } from "../../shared/foreignEffect.js"
import { readable } from "../../shared/thrown.js"
import { runForeignEffect } from "./foreignEffect.js"
import type { Provide } from "./services.js"
import { owning } from "./uncaughtErrors.js"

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

/** Calls a job's code, which may give an Effect, a promise or a value. A promise is treated as by `Task.fromPromise`. */
export const call = (site: CallSite, place: Site, context: Abortable, body: () => unknown): JobEffect =>
  // The call and the wait are one step, so that no interruption can come between them.
  Effect.async<unknown, unknown>((resume) => {
    let isWaiting = true
    const abort = (): void => {
      isWaiting = false
      Abortable.abort(context)
    }
    const settle = (result: JobEffect): boolean => {
      if (!isWaiting) return false
      isWaiting = false
      resume(result)
      return true
    }
    const onRejected = (thrown: unknown): void => {
      const error = readable(thrown)
      if (settle(Effect.fail(error)) || answersAbort(error, context.signal)) return
      site.spawner.spawn(reportUnobserved([{ cause: Cause.fail(error), site: place }]))
    }
    const fail = (uncaught: unknown): boolean => {
      const wasWaiting = settle(Effect.fail(readable(uncaught)))
      if (wasWaiting) abort()
      return wasWaiting
    }
    try {
      const returned = site.caller.run(() => owning({ site: place, fail }, body))
      if (Effect.isEffect(returned)) settle(site.provide(returned))
      else if (isForeignEffect(returned)) settle(runForeignEffect(returned, site.file))
      else if (!isPromiseLike(returned)) settle(Effect.succeed(returned))
      else Promise.resolve(returned).then((value) => settle(Effect.succeed(value)), onRejected)
    } catch (error) {
      onRejected(error)
    }
    return Effect.sync(abort)
  })
