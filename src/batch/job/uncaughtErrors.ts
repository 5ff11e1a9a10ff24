import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { AsyncLocalStorage } from "node:async_hooks"
import { setImmediate, setTimeout } from "node:timers/promises"
import { reportUnobserved, type Site, withSpawner } from "../../core/kernel.js"
import { readable } from "../../shared/thrown.js"

/** The attempt that began a callback. */
export interface Owner {
  readonly site: Site
  /** Fails the attempt, and says whether it was still running. */
  readonly fail: (error: unknown) => boolean
}

const owners = new AsyncLocalStorage<Owner>()
let guards = 0

/** Runs a job's code so that the callbacks it leaves behind can be traced to it. Free unless a guard is up. */
export const owning = <A>(owner: Owner, body: () => A): A => (guards > 0 ? owners.run(owner, body) : body())

/**
 * While the scope is open, an uncaught exception or unhandled rejection fails the attempt that began its callback. If
 * that has ended, or is unknown, it goes to `Unobserved` as a defect. For programs that own their process.
 */
export const catchUncaughtErrors: Effect.Effect<void, never, Scope.Scope> = withSpawner((spawner) => {
  const onUncaught = (error: unknown): void => {
    const owner = owners.getStore()
    if (owner?.fail(error) === true) return
    spawner.spawn(
      reportUnobserved([{ cause: Cause.die(readable(error)), site: { name: "a stray callback", ...owner?.site } }])
    )
  }
  return Effect.acquireRelease(
    Effect.sync(() => {
      guards++
      process.on("uncaughtException", onUncaught).on("unhandledRejection", onUncaught)
    }),
    () =>
      Effect.sync(() => {
        guards--
        process.off("uncaughtException", onUncaught).off("unhandledRejection", onUncaught)
      })
  )
})

const graceMillis = 1000

/** Gives the timers and requests that items left behind up to a second to end, so that what they throw is seen. */
export const awaitPendingCallbacks: Effect.Effect<void> = Effect.promise(async () => {
  const deadline = performance.now() + graceMillis
  while (performance.now() < deadline) {
    // A turn first, in which rejections are reported and our own timer is gone.
    await setImmediate()
    if (!process.getActiveResourcesInfo().some((kind) => /^Timeout$|Req/.test(kind))) return
    await setTimeout(10)
  }
})
