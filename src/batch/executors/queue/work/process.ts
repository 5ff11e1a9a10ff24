import * as Effect from "effect/Effect"
import type { BatchError } from "../../../errors.js"
import type { Session } from "../../executor.js"
import type { ItemResult, Limits } from "../../../job/work.js"
import type { Link } from "../connection.js"
import { type Entry, failedInQueue, isEntry, type Names, runOfId } from "../protocol.js"
import type { Claim } from "./claims.js"
import { makeRateGate } from "./rate.js"

/**
 * An entry that has lost this many workers runs alone on the next, and fails only if it loses that one too. BullMQ's
 * own bound would also fail the items that merely ran beside the culprit, as they are put back together with it.
 */
export const stallsInCompany = 2

const workerLost = failedInQueue(
  `${stallsInCompany + 1} workers died or stopped answering while they ran this item, the last with no other item running. If it computes for long without yielding, give the workers --threads or a longer --lock-duration.`,
  stallsInCompany + 1
)

/** Gives the function that runs a claimed entry to its result. */
export const makeProcess = (
  session: Session,
  link: Link,
  names: Names
): ((claim: Claim) => Effect.Effect<ItemResult, BatchError>) => {
  const passRate = makeRateGate(link.commands)

  const run = (claim: Claim, entry: Entry): Effect.Effect<ItemResult, BatchError> => {
    const { index, key, input, line, retries, timeoutMillis, rate } = entry
    const throttle: Limits["throttle"] = (attempt) => {
      const begin = Effect.sync(() => void (claim.attempts = attempt))
      return rate === undefined ? begin : Effect.zipRight(passRate(names.starts(runOfId(claim.id)), rate), begin)
    }
    return session.run({ index, key, input, line }, { retries, timeoutMillis, throttle })
  }

  return (claim) =>
    Effect.suspend(() => {
      const { job } = claim
      const { data, stalledCounter, progress } = job
      if (!isEntry(data)) {
        return Effect.succeed(failedInQueue("its entry in Redis was not written by Taskwright"))
      }
      if (stalledCounter < stallsInCompany) return run(claim, data)
      // The progress field keeps how often it had stalled when it was last run alone.
      if (typeof progress === "number" && progress > 0 && stalledCounter > progress) return Effect.succeed(workerLost)
      return Effect.zipRight(
        Effect.ignore(Effect.tryPromise(() => job.updateProgress(stalledCounter))),
        run(claim, data)
      )
    })
}
