import { describeError, describeValue } from "../../shared/describe.js"
import type { Failure, Failures, Place } from "./failure.js"
import { userFrames } from "../../shared/origin.js"
import { counted, printable } from "../../shared/text.js"

const mostCauses = 20
const mostPlaces = 5
const mostFrames = 3

const describePlace = (place: Place, withOrigin: boolean): string => {
  const name = place.name === undefined ? undefined : describeValue(place.name)
  return [
    place.taskId === undefined ? name : `task ${name ?? `#${place.taskId}`}`,
    place.index === undefined
      ? undefined
      : `item ${place.index}${"item" in place ? `: ${describeValue(place.item)}` : ""}`,
    place.attempt === undefined ? undefined : `attempt ${place.attempt}`,
    withOrigin && place.origin !== undefined ? `started at ${printable(place.origin)}` : undefined
  ]
    .filter((part) => part !== undefined)
    .join(", ")
}

const detailsOf = (repeats: ReadonlyArray<Failure<unknown>>, isDefect: boolean): Array<string> => {
  const { error, origin } = repeats[0]!
  const oneOrigin = repeats.length > 1 && repeats.every((failure) => failure.origin === origin)
  const frames = isDefect && error instanceof Error ? userFrames(error.stack).slice(0, mostFrames) : []
  return [
    ...repeats
      .slice(0, mostPlaces)
      .flatMap((failure) => [
        describePlace(failure, !oneOrigin),
        ...(failure.within ?? []).slice(0, mostPlaces).map((place) => `  within ${describePlace(place, true)}`)
      ]),
    repeats.length > mostPlaces ? `… and ${counted(repeats.length - mostPlaces, "more", "more")}` : "",
    oneOrigin ? describePlace({ origin }, true) : "",
    ...frames.map((frame, depth) => `${depth === 0 ? "thrown at" : "  called from"} ${printable(frame)}`)
  ].filter((line) => line !== "")
}

const byCause = (list: ReadonlyArray<Failure<unknown>>): Array<[string, Array<Failure<unknown>>]> => {
  const groups = new Map<string, Array<Failure<unknown>>>()
  for (const failure of list) {
    const cause = describeError(failure.error)
    const repeats = groups.get(cause)
    if (repeats === undefined) groups.set(cause, [failure])
    else repeats.push(failure)
  }
  return [...groups]
}

/** Draws failures as a tree with one branch for each distinct cause, defects first. */
export const pretty = ({ failures, defects }: Failures): string => {
  const groups = [
    ...byCause(defects).map(([cause, repeats]) => ({ cause: `defect: ${cause}`, repeats, isDefect: true })),
    ...byCause(failures).map(([cause, repeats]) => ({ cause, repeats, isDefect: false }))
  ]
  const branches = groups
    .slice(0, mostCauses)
    .map(({ cause, repeats, isDefect }) => [
      repeats.length > 1 ? `${cause} (${counted(repeats.length, "time")})` : cause,
      ...detailsOf(repeats, isDefect)
    ])
  if (groups.length > mostCauses) branches.push([`… and ${counted(groups.length - mostCauses, "more cause")}`])
  const title = [
    ...(failures.length > 0 || defects.length === 0 ? [counted(failures.length, "failure")] : []),
    ...(defects.length > 0 ? [counted(defects.length, "defect")] : [])
  ].join(" and ")
  const lines = branches.flatMap(([head, ...details], position) => {
    const [fork, trunk] = position === branches.length - 1 ? ["└─", " "] : ["├─", "│"]
    return [`${fork} ${head}`, ...details.map((line) => `${trunk}    ${line}`)]
  })
  return [title, ...lines].join("\n")
}
