import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { reportUnobserved, answersAbort, type AsyncContext, type Spawner } from "../../core/kernel.js"
import type { ItemContext, JobSpec } from "./model.js"
import type { WorkItem } from "./work.js"
import { owning } from "./uncaughtErrors.js"

type AnyEffect = Effect.Effect<unknown, unknown, unknown>

/** What a call needs of the run around it. */
export interface CallSite {
  /** The async context that the job's code sees. */
  readonly caller: AsyncContext
  readonly spawner: Spawner
  /** Gives an Effect the job's services. */
  readonly provide: (effect: AnyEffect) => AnyEffect
}

/** Makes its signal only if the job asks for it, since that costs more than all the rest of an item. */
class Context implements ItemContext {
  // An own property, so that `{ ...context }` keeps it, with one getter for all, which V8 does not keep for each.
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: Context) {
      return (this.#controller ??= new AbortController()).signal
    }
  }

  declare readonly signal: AbortSignal
  #controller: AbortController | undefined

  constructor(
    readonly attempt: number,
    readonly index: number,
    readonly key: string
  ) {
    Object.defineProperty(this, "signal", Context.#signal)
  }

  static abort(context: Context): void {
    ;(context.#controller ??= new AbortController()).abort()
  }
}

/** Calls a job's `run`, which may give an Effect, a promise or a value. A promise is treated as by `Task.fromPromise`. */
export const call = (job: JobSpec, site: CallSite, work: WorkItem, item: unknown, attempt: number): AnyEffect =>
  // The call and the wait are one step, so that no interruption can come between them.
  Effect.async<unknown, unknown, unknown>((resume) => {
    const place = { index: work.index, item: work.input, attempt }
    const context = new Context(attempt, work.index, work.key)
    let isWaiting = true
    const abort = (): void => {
      isWaiting = false
      Context.abort(context)
    }
    const settle = (result: AnyEffect): boolean => {
      if (!isWaiting) return false
      isWaiting = false
      resume(result)
      return true
    }
    const onRejected = (error: unknown): void => {
      if (settle(Effect.fail(error)) || answersAbort(error, context.signal)) return
      site.spawner.spawn(reportUnobserved([{ cause: Cause.fail(error), site: place }]))
    }
    const fail = (stray: unknown): boolean => {
      const wasWaiting = settle(Effect.fail(stray))
      if (wasWaiting) abort()
      return wasWaiting
    }
    try {
      const returned = site.caller.run(() => owning({ site: place, fail }, () => job.run(item, context)))
      if (Effect.isEffect(returned)) settle(site.provide(returned))
      else if (!isPromiseLike(returned)) settle(Effect.succeed(returned))
      else Promise.resolve(returned).then((value) => settle(Effect.succeed(value)), onRejected)
    } catch (error) {
      onRejected(error)
    }
    return Effect.sync(abort)
  })
