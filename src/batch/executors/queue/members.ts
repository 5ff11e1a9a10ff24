import { union } from "effect/Record"
import type { Counts, ItemResult, MemberResult } from "../../job/work.js"
import type { Report } from "./protocol.js"

/** The result of each item of a call. A group's counts go with its first member that succeeded. */
export const resultsOf = ({ ids, result, isGroup }: Extract<Report, { kind: "result" }>): Array<ItemResult> => {
  if (isGroup !== true || result.status !== "succeeded") return ids.map(() => result)
  const { attempts, millis, counts } = result
  const members: Array<MemberResult> = JSON.parse(result.json)
  const first = members.findIndex((member) => typeof member === "string")
  return members.map((member, at) =>
    typeof member === "string"
      ? { status: "succeeded", attempts, millis, json: member, counts: at === first ? counts : undefined }
      : { status: "failed", attempts, millis, error: member }
  )
}

/** A group's result, from those that some members have already and that of the call made for the others. */
export const joinMembers = (known: ReadonlyArray<ItemResult | undefined>, rest?: ItemResult): ItemResult => {
  const shares: Array<MemberResult> = rest?.status === "succeeded" ? JSON.parse(rest.json) : []
  const shareOf = (result: ItemResult | undefined): MemberResult | undefined =>
    result?.status === "failed" ? result.error : result?.status === "succeeded" ? result.json : undefined
  const json = JSON.stringify(known.map((result) => shareOf(result) ?? shares.shift() ?? shareOf(rest)))
  const all = [rest, ...known].filter((result) => result !== undefined)
  const counts = all.reduce<Counts>((sum, { counts = {} }) => union(sum, counts, (a, b) => a + b), {})
  return { status: "succeeded", attempts: all[0]!.attempts, millis: all[0]!.millis, counts, json }
}
