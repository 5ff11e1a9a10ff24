import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Sent } from "../connection.js"
import { readReports } from "../protocol.js"
import type { Inbox } from "./inbox.js"
import type { Store } from "./store.js"

/**
 * Version 0.1 sent one BullMQ job for each item, with the id `<run>.<item id>` and the result as its return value.
 * Moves such results to the run's stream and withdraws what waits. Gives whether its workers still hold any.
 */
export const migrate = (old: Store, inbox: Inbox, stream: string): Sent<boolean> =>
  Effect.gen(function* () {
    const { commands, send } = old.connection
    const ids = yield* old.list("waiting", "active", "completed", "failed")
    // Each of its events holds a whole result.
    if (ids.length > 0) yield* send(() => old.queue.trimEvents(0))
    const isHeld = (id: string): Sent<boolean> =>
      Effect.gen(function* () {
        const result: unknown = (yield* send(() => old.queue.getJob(id)))?.returnvalue
        const json = JSON.stringify([{ kind: "result", chunk: id, ids: [id.slice(old.run.length + 1)], result }])
        for (const report of Option.getOrElse(readReports(json), () => [])) {
          // In a full Redis there is no room for the copy.
          yield* Effect.orElse(
            send(() => commands.xadd(stream, "*", "reports", json)),
            () => Effect.sync(() => inbox.keep(report))
          )
        }
        return (yield* old.remove([id])).length > 0
      })
    return (yield* Effect.filter(ids, isHeld, { concurrency: 32 })).length > 0
  })
