import * as Duration from "effect/Duration"
import { printable } from "../../../shared/text.js"
import type { Status } from "./model.js"
import type { TaskState } from "./state.js"

/** One task in a `snapshot`. */
export interface Snapshot {
  readonly id: number
  readonly name: string | undefined
  readonly origin: string | undefined
  readonly status: Status
  /** Time since the task was made. */
  readonly ageMillis: number
  /** The tasks it started. */
  readonly children: ReadonlyArray<Snapshot>
}

const withDescendants = (tasks: Iterable<TaskState>): Array<TaskState> =>
  [...tasks].flatMap((task) => [
    ...(task.role === "body" ? [] : [task]),
    ...[...(task.innerGroups ?? [])].flatMap((group) => withDescendants(group.members))
  ])

/** The tasks, with those of the groups inside them, as a tree. */
export const snapshotOf = (tasks: Iterable<TaskState>): Array<Snapshot> => {
  const roots: Array<Snapshot> = []
  const childrenOf = new Map<number | undefined, Array<Snapshot>>()
  for (const task of withDescendants(tasks).sort((a, b) => a.id - b.id)) {
    const { id, name, origin, status, parent } = task
    const ageMillis = task.group.clock.unsafeCurrentTimeMillis() - task.createdAt
    const children: Array<Snapshot> = []
    childrenOf.set(id, children)
    ;(childrenOf.get(parent?.id) ?? roots).push({ id, name, origin, status, ageMillis, children })
  }
  return roots
}

/** A line for each task. */
export const drawTasks = (tasks: ReadonlyArray<Snapshot>, indent: string = ""): Array<string> =>
  tasks.flatMap(({ id, name, origin, status, ageMillis, children }, position) => {
    const [fork, trunk] = position === tasks.length - 1 ? ["└─", "  "] : ["├─", "│ "]
    const age = ageMillis < 1 ? "0ms" : Duration.format(ageMillis)
    const line = `#${id}${name === undefined ? "" : ` ${name}`}: ${status}, ${age} old${origin ? `, started at ${origin}` : ""}`
    return [`${indent}${fork} ${printable(line)}`, ...drawTasks(children, `${indent}${trunk} `)]
  })
