import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import { AsyncContext } from "./asyncContext.js"

// Every wait that another fiber can end is one of these, so that no caller goes on under another's AsyncLocalStorage.

/** `Effect.async`, except that the fiber resumes in its own async context, whoever calls `resume`. */
export const waitFor = <A, E = never>(
  register: (resume: (next: Effect.Effect<A, E>) => void) => void | Effect.Effect<void>
): Effect.Effect<A, E> =>
  Effect.async<A, E>((resume) => {
    const context = new AsyncContext()
    return register((next) => context.schedule(() => resume(next)))
  })

/** `Fiber.await`, on `waitFor`. */
export const awaitFiber = <A, E>(fiber: Fiber.RuntimeFiber<A, E>): Effect.Effect<Exit.Exit<A, E>> =>
  waitFor((resume) => {
    const observer = (exit: Exit.Exit<A, E>): void => resume(Effect.succeed(exit))
    fiber.addObserver(observer)
    return Effect.sync(() => fiber.removeObserver(observer))
  })

/** Effect's Latch, on `waitFor`. It begins closed. */
export class Latch {
  private isOpen = false
  private readonly waiters = new Set<(next: Effect.Effect<void>) => void>()

  readonly await: Effect.Effect<void> = waitFor((resume) => {
    if (this.isOpen) return resume(Effect.void)
    this.waiters.add(resume)
    return Effect.sync(() => void this.waiters.delete(resume))
  })

  unsafeOpen(): void {
    if (this.isOpen) return
    this.isOpen = true
    for (const resume of this.waiters) resume(Effect.void)
    this.waiters.clear()
  }

  unsafeClose(): void {
    this.isOpen = false
  }
}

/** What a fiber with nothing to do says that it is blocked on, so that it is not taken for one stuck in cleanup. */
export const idle: FiberId.FiberId = FiberId.runtime(-3, 0)
