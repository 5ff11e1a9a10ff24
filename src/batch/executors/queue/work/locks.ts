import type { Worker } from "bullmq"
import * as Effect from "effect/Effect"
import type { Claims } from "./claims.js"

/** How often, in one lock's lifetime, locks are renewed and entries without one are looked for. */
export const beatsPerLock = 6

/**
 * Renews the locks of all claims, and interrupts those whose lock is gone or has run out while Redis did not answer.
 * BullMQ's own renewal only reports a lost lock, and tracks by id: when an entry comes back to the same worker, the end
 * of its old run stops the renewals of the new.
 */
export const keepLocks = (worker: Worker<unknown>, claims: Claims, lockMillis: number): Effect.Effect<never> => {
  const beatMillis = lockMillis / beatsPerLock
  const renew = Effect.gen(function* () {
    const held = claims.held()
    if (held.length === 0) return
    const [ids, tokens] = [held.map((claim) => claim.id), held.map((claim) => claim.token)]
    const lost = yield* Effect.tryPromise(() => worker.extendJobLocks(ids, tokens, lockMillis)).pipe(
      Effect.tapError(() => Effect.sleep(beatMillis)),
      Effect.eventually,
      Effect.timeoutTo({ duration: lockMillis - beatMillis, onSuccess: (lost) => lost, onTimeout: () => ids })
    )
    for (const claim of held) if (lost.includes(claim.id)) claims.drop(claim, "lostLock")
  })
  return Effect.forever(Effect.delay(renew, beatMillis))
}
