import * as Effect from "effect/Effect"
import type { Sent } from "../connection.js"
import type { Store } from "./store.js"

/** What a run waits for, in a few words, and a warning if somebody may have to end the wait. */
export type Wait = readonly [what: string, warning?: string]

export const forRunningItems: Wait = ["the items that workers hold"]
export const forFormat1: Wait = [
  "workers of queue format 1",
  "Waiting for the items that workers of queue format 1 still hold for an earlier run."
]

/** Finds out why no results come. Unless the run has heard nothing for a while, there may be nothing to say. */
export const findWait = (store: Store, old: Store, isQuiet: boolean): Sent<Wait | undefined> =>
  Effect.gen(function* () {
    const {
      names,
      connection: { address, commands, send, publish }
    } = store
    const where = `${names.shown} at ${address.shown}`
    // A full Redis stops the workers, and a run with nothing left to send would not notice.
    if (isQuiet) yield* send(() => commands.set(`${names.prefix}:probe`, "", "PX", 1))
    // PUBLISH counts its listeners, and is there even where PUBSUB is hidden.
    if ((yield* publish(names.orders)) === 0) {
      const channels = yield* Effect.orElseSucceed(
        send(() => commands.pubsub("CHANNELS", names.anyOrders)),
        () => []
      )
      let others = channels.length > 0 ? " (some are, for another version of it or of Taskwright's format)" : ""
      if ((yield* publish(old.names.orders)) > 0) others = " (some are, in queue format 1: upgrade their Taskwright)"
      const advice = "Waiting for one: start it with `taskwright worker <job> --queue <url>`."
      return ["a worker", `No worker is listening for ${where}${others}. ${advice}`]
    }
    if (yield* send(() => store.queue.isPaused())) {
      const advice = `Waiting until it is resumed: in BullMQ it is ${names.queue}, with the prefix ${names.prefix}.`
      return ["the paused queue", `The queue of ${where} is paused. ${advice}`]
    }
    if (!isQuiet) return undefined
    if ((yield* store.list("active")).length > 0) return forRunningItems
    return ["a free worker", `Waiting for a free worker: those of ${where} are busy with other runs, or blocked.`]
  })

/** Gives the function that shows the current wait, and logs each warning once. */
export const makeAnnouncer = (show: (what: string | undefined) => void): ((wait?: Wait) => Effect.Effect<void>) => {
  const logged = new Set<string | undefined>([undefined])
  let last: string | undefined
  return (wait) => {
    const [what, warning] = wait ?? []
    const hasFoundWorker = last === "a worker" && what !== last && what !== "Redis"
    if (what !== last) show((last = what) && `waiting for ${what}`)
    if (logged.has(warning)) return hasFoundWorker ? Effect.logInfo("A worker is listening.") : Effect.void
    logged.add(warning)
    return Effect.logWarning(warning)
  }
}
