import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { printable } from "../../../../shared/text.js"
import type { ItemResult } from "../../../job/work.js"
import { type Link, request } from "../connection.js"
import { failedInQueue, type Names, type Order, prefix, readResult } from "../protocol.js"
import * as scripts from "./scripts.js"

/** An entry as Redis has it. */
export type State = "absent" | "pending" | ItemResult

/** One run's entries in Redis. Every operation fails at once while the connection is down, and is safe to repeat. */
export interface Store {
  /** Sets up the queue, as is needed again after Redis has lost its data. */
  readonly prepare: Effect.Effect<void, Error>
  /** Adds entries, each as JSON text, and gives the ids of those that were there already. */
  readonly add: (
    entries: ReadonlyArray<{ readonly id: string; readonly json: string }>
  ) => Effect.Effect<Array<string>, Error>
  /** The states of the first ids, at least one. */
  readonly inspect: (ids: ReadonlyArray<string>) => Effect.Effect<Array<State>, Error>
  /** Removes entries that have ended. */
  readonly remove: (ids: ReadonlyArray<string>) => Effect.Effect<void, Error>
  /** Removes the entries that no worker holds, and gives the ids of those held. */
  readonly withdraw: Effect.Effect<Array<string>, Error>
  /** Removes every entry that has not ended, from under its worker if need be. */
  readonly evict: Effect.Effect<void, Error>
  /** Removes the entries that have ended: all, or those that a resumed run has no use for. */
  readonly sweep: (which: "all" | "unwanted") => Effect.Effect<void, Error>
  /** Removes results, of any run, that nobody has come for in a week. */
  readonly expire: Effect.Effect<void, Error>
  readonly tell: (order: Order) => Effect.Effect<void, Error>
  /** Whether workers listen for this job, only for other versions of it, or not at all. */
  readonly audience: Effect.Effect<"workers" | "otherVersion" | "none", Error>
}

// Nothing here reads BullMQ's events, and each `completed` event holds a whole result.
const eventsKept = 100
const retentionMillis = 7 * 24 * 3_600_000

const stateOf = (reply: 0 | 1 | string | [string]): State => {
  if (typeof reply === "number") return reply === 0 ? "absent" : "pending"
  if (typeof reply !== "string") return failedInQueue(`BullMQ gave up: ${printable(reply[0], 500)}`)
  return Option.getOrElse(readResult(reply), () =>
    failedInQueue("its result in Redis was not written by a Taskwright worker")
  )
}

export const openStore = (link: Link, names: Names, run: string): Effect.Effect<Store, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { bullmq, commands } = link
    const queue = yield* Effect.acquireRelease(
      Effect.sync(() =>
        new bullmq.Queue(names.queue, {
          connection: commands,
          prefix,
          skipVersionCheck: true,
          skipMetasUpdate: true,
          streams: { events: { maxLen: eventsKept } }
        }).on("error", () => {})
      ),
      // The connection is not BullMQ's, so this sends nothing.
      (queue) => Effect.ignore(Effect.tryPromise(() => queue.close()))
    )
    const send = <A>(command: () => Promise<A>): Effect.Effect<A, Error> => request(commands, command)
    const script = <A>(lua: string, args: ReadonlyArray<string>): Effect.Effect<A, Error> =>
      send(() => commands.eval(lua, 0, queue.toKey(""), ...args) as Promise<A>)
    const remove: Store["remove"] = (ids) => script(scripts.remove, [JSON.stringify(ids)])

    const inspect: Store["inspect"] = (ids) =>
      Effect.map(script<Array<Parameters<typeof stateOf>[0]>>(scripts.inspect, [JSON.stringify(ids)]), (all) =>
        all.map(stateOf)
      )

    const withoutSuccesses = (ids: ReadonlyArray<string>): Effect.Effect<Array<string>, Error> =>
      Effect.gen(function* () {
        const states: Array<State> = []
        while (states.length < ids.length) states.push(...(yield* inspect(ids.slice(states.length))))
        return ids.filter((_, at) => typeof states[at] !== "string" && states[at]!.status !== "succeeded")
      })

    const sweep = (set: string, which: "all" | "unwanted"): Effect.Effect<void, Error> =>
      Effect.gen(function* () {
        let cursor = "0"
        do {
          const [next, found] = yield* send(() =>
            commands.zscan(queue.toKey(set), cursor, "MATCH", `${run}.*`, "COUNT", 1000)
          )
          const ids = found.filter((_, position) => position % 2 === 0)
          yield* remove(which === "all" ? ids : yield* withoutSuccesses(ids))
          cursor = next
        } while (cursor !== "0")
      })

    return {
      prepare: Effect.asVoid(send(() => commands.hset(queue.toKey("meta"), queue.metaValues))),
      add: (entries) =>
        script(scripts.add, [String(Date.now()), entries.map(({ id, json }) => `${id} ${json}\n`).join("")]),
      inspect,
      remove,
      withdraw: script(scripts.withdraw, [`${run}.`]),
      evict: script(scripts.withdraw, [`${run}.`, "held"]),
      sweep: (which) => Effect.zipRight(sweep("completed", which), sweep("failed", "all")),
      expire: Effect.forEach(
        ["completed", "failed"] as const,
        (set) => send(() => queue.clean(retentionMillis, 0, set)),
        { discard: true }
      ),
      tell: (order) => Effect.asVoid(send(() => commands.publish(names.orders, JSON.stringify(order)))),
      audience: Effect.map(
        send(() => commands.pubsub("CHANNELS", names.kindred)),
        (channels) => (channels.includes(names.orders) ? "workers" : channels.length > 0 ? "otherVersion" : "none")
      )
    }
  })
