import { isNonEmptyArray } from "effect/Array"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { printable } from "../../../../shared/text.js"
import { BatchError } from "../../../errors.js"
import { invalidItem } from "../../../job/attempt.js"
import {
  type ItemResult,
  type Limits,
  notBegun,
  remember,
  type RunItem,
  type SavedStep,
  type WorkItem
} from "../../../job/work.js"
import type { Session } from "../../executor.js"
import { joinMembers } from "../members.js"
import { itemId } from "../protocol.js"
import type { Inbox } from "./inbox.js"
import { portableJson } from "./portable.js"
import type { Outcome, Request } from "./window.js"

/** How calls reach workers. */
export interface Transport {
  /** Gives nothing once the run sends no more. */
  readonly send: (request: Request) => Effect.Effect<Outcome, BatchError> | undefined
  /** The wait for an item that a worker still holds for an earlier run. */
  readonly earlier: (id: string) => Effect.Effect<Outcome, BatchError> | undefined
  readonly onReleased: () => void
}

/** After this many deaths a call runs with nothing beside it, so that those that only ran beside a deadly one never fail. */
const stallsInCompany = 2

const killsWorkers = (attempts: number): ItemResult => {
  const message = `${attempts} workers died or stopped answering while they ran this item, the last with no other item running. If it computes for long without yielding, give the workers --threads or a longer --lock-duration.`
  return { status: "failed", attempts, millis: 0, error: { _tag: "WorkerFailed", name: "WorkerFailed", message } }
}

/** A step that cannot be saved stops the run by itself. */
const saveStep = (item: WorkItem, limits: Limits, step: SavedStep): Effect.Effect<void> =>
  Effect.map(Effect.exit(limits.saveStep?.(item, step) ?? Effect.void), () => remember(item, step))

/** An item of a call, with its id, or the failure of one that cannot be sent. */
interface Member {
  readonly key: string
  readonly id: string
  readonly characters: number
  readonly refusal?: ItemResult
}

const identify = ({ key, input, line }: WorkItem, params: string): Member => {
  const json = portableJson(input)
  if (Either.isRight(json))
    return { key, id: itemId(key, json.right, params), characters: key.length + json.right.length }
  return { key, id: "", characters: 0, refusal: { ...notBegun, status: "failed", error: invalidItem(line, json.left) } }
}

/** Sends each call until it has a result, leaving out the items and steps that have been done. */
export const makeCalls = (transport: Transport, inbox: Inbox, params: string): Pick<Session, "run" | "onRecorded"> => {
  /** The ids of the items that have a result and are not yet in the journal, by key. */
  const unrecorded = new Map<string, string>()

  const send = (
    item: WorkItem,
    limits: Limits,
    members: Array<Member>,
    stalls: number,
    last?: Outcome
  ): Effect.Effect<ItemResult, BatchError> => {
    const known = members.map(({ id, refusal }) => refusal ?? inbox.done.get(id)?.result)
    const ids = members.flatMap(({ id }, at) => (known[at] ? [] : id))
    const isPart = item.members !== undefined && ids.length < members.length
    const finish = (result?: ItemResult): Effect.Effect<ItemResult> => {
      if (result?.status === "interrupted") return Effect.succeed(result)
      for (const { key, id } of members) unrecorded.set(key, id)
      return Effect.succeed(isPart ? joinMembers(known, result) : (result ?? known[0]!))
    }
    if (!isNonEmptyArray(ids)) return finish()

    // The key is for idempotency, so a part of a group has its own.
    const part = isPart && {
      ...item,
      key: itemId(item.key, ids.join(), ""),
      members: item.members?.filter((_, at) => !known[at])
    }
    const timeoutMillis = limits.timeoutMillis === Infinity ? undefined : limits.timeoutMillis
    const stepCharacters = item.steps?.reduce((sum, { json }) => sum + json.length, 0) ?? 0
    const sent = transport.send({
      call: { ids, item: part || item, retries: limits.retries, timeoutMillis },
      characters: members.reduce((sum, { characters }) => sum + characters, stepCharacters),
      isResent: stalls > 0 || last !== undefined,
      runsAlone: stalls >= stallsInCompany,
      saveStep: (step) => saveStep(item, limits, step)
    })
    if (sent === undefined) return finish({ ...notBegun, attempts: last?.kind === "returned" ? last.attempts : 0 })
    return Effect.flatMap(sent, (outcome) => {
      if (outcome?.kind === "result") return finish(outcome.result)
      if (outcome?.kind === "refused")
        return new BatchError({ reason: "job", message: printable(outcome.message, 1000) })
      if (outcome?.kind !== "stalled") return send(item, limits, members, stalls, outcome)
      return outcome.wasAlone ? finish(killsWorkers(stalls + 1)) : send(item, limits, members, stalls + 1)
    })
  }

  const run: RunItem<BatchError> = (item, limits) =>
    Effect.suspend(() => {
      const members = (item.members ?? [item]).map((member) => identify(member, params))
      if (!members.some(({ id }) => inbox.done.has(id) || transport.earlier(id))) return send(item, limits, members, 0)
      return Effect.gen(function* () {
        for (const { id } of members) yield* transport.earlier(id) ?? Effect.void
        for (const step of item.members ? [] : (inbox.done.get(members[0]!.id)?.steps ?? [])) {
          if (!item.steps?.some(({ name }) => name === step.name)) yield* saveStep(item, limits, step)
        }
        return yield* send(item, limits, members, 0)
      })
    })

  const onRecorded = (items: ReadonlyArray<WorkItem>): void => {
    for (const { key } of items.flatMap((item) => item.members ?? item)) {
      inbox.release(unrecorded.get(key) ?? "")
      unrecorded.delete(key)
    }
    transport.onReleased()
  }
  return { run, onRecorded }
}
