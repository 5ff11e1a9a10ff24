import type { Worker } from "bullmq"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { withSpawner } from "../../../../core/kernel.js"
import { type Link, listen, reasonOf } from "../connection.js"
import { type Names, runOfId } from "../protocol.js"

/** Tells each run which of its entries have ended, in one message for each turn of the event loop. */
export const makeAnnouncer = ({ commands }: Link, names: Names): ((id: string) => void) => {
  const ended = new Map<string, string>()
  const flush = (): void => {
    // A message that is lost only delays its results until the run next reads the entries' states.
    for (const [run, ids] of ended) commands.publish(names.ended(run), ids).catch(() => {})
    ended.clear()
  }
  return (id) => {
    if (ended.size === 0) setImmediate(flush)
    const run = runOfId(id)
    const others = ended.get(run)
    ended.set(run, others === undefined ? id : `${others} ${id}`)
  }
}

/** Logs outages and BullMQ's errors, each once however often it repeats. */
export const logTrouble = (
  worker: Worker<unknown>,
  { address, commands }: Link
): Effect.Effect<void, never, Scope.Scope> =>
  withSpawner((spawner) => {
    let isDown = false
    let lastReason: string | undefined
    worker.on("error", (error) => {
      const reason = reasonOf(error).replace(/job \S+ .*/, "an item, whose result is dropped")
      if (isDown || reason === lastReason) return
      lastReason = reason
      spawner.spawn(Effect.logWarning(`Redis at ${address.shown}: ${reason}.`))
    })
    const onChange = (isNowDown: boolean, log: Effect.Effect<void>) => (): void => {
      if (isDown !== isNowDown) spawner.spawn(log)
      isDown = isNowDown
    }
    const lost = Effect.logWarning(`Lost Redis at ${address.shown}. Trying again until it is back.`)
    return Effect.zipRight(
      listen(commands, "close", onChange(true, lost)),
      listen(commands, "ready", onChange(false, Effect.logInfo("Redis is back.")))
    )
  })
