// The only file of a thread that imports Effect. It is loaded when a function first returns one.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import { errorOf, leavesOf } from "../../../core/internal/failure.js"
import { CurrentHandler } from "../../../core/internal/unobserved.js"
import { pack, type Packed } from "../pack.js"
import type { Raised } from "../protocol.js"
import type { Item } from "./item.js"

const raisedIn = (cause: Cause.Cause<unknown>, item: Item): Array<Raised> => {
  const leaves = leavesOf(cause)
  if (leaves.length === 0 && !item.isAborted) {
    const defect = new Cause.InterruptedException("The item was interrupted, though the pool did not cancel it")
    return [{ kind: "defect", value: pack(defect) }]
  }
  return leaves
    .filter((leaf) => !item.isAbort(errorOf(leaf)))
    .map((leaf) => ({ kind: leaf._tag === "Fail" ? "error" : "defect", value: pack(errorOf(leaf)) }))
}

/** Runs an item's Effect. Aborting the item interrupts it, and what it leaves unobserved goes to the pool's owner. */
export const runEffect = (
  effect: unknown,
  item: Item,
  onUnobserved: (error: Packed) => void
): Promise<{ readonly value: unknown } | { readonly raised: ReadonlyArray<Raised> }> =>
  new Promise((resolve) => {
    if (item.isAborted) return resolve({ raised: [] })
    const program = Effect.provideService(effect as Effect.Effect<unknown, unknown>, CurrentHandler, (failure) =>
      Effect.sync(() => onUnobserved(pack(failure)))
    )
    // The exit is taken inside the mask, since an interruption would drop an error on its way out.
    let result: Parameters<typeof resolve>[0] = { raised: [] }
    const fiber = Effect.runFork(
      Effect.uninterruptibleMask((restore) =>
        Effect.matchCause(restore(program), {
          onSuccess: (value) => void (result = { value }),
          onFailure: (cause) => void (result = { raised: raisedIn(cause, item) })
        })
      )
    )
    item.onAbort = () => fiber.unsafeInterruptAsFork(FiberId.none)
    fiber.addObserver(() => resolve(result))
  })
