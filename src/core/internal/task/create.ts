import * as Effect from "effect/Effect"
import type { Origin } from "../../../shared/origin.js"
import { type Spawner, withSpawner } from "../spawner.js"
import { enclosingTokens, stateOf, type Token } from "../token.js"
import type { Task } from "./model.js"
import { currentTask, type Role, TaskState } from "./state.js"

/** What every way of starting a task takes. */
export interface Options {
  /** Shown in failures and snapshots, and gives the task a span. */
  readonly name?: string | undefined
  /** Cancelling it cancels the task. With a token already cancelled, the task never runs. */
  readonly token?: Token | undefined
}

/**
 * Makes a task in the current group. `launch` decides when it runs, and calls `admit` first, which ties it to the
 * group and the token and may cancel it.
 */
export const createTask = <A, E>(
  role: Role,
  origin: Origin,
  options: Options | undefined,
  launch: (task: TaskState, admit: () => void, spawner: Spawner) => void
): Effect.Effect<Task<A, E>> =>
  withSpawner((spawner) => {
    const starter = spawner.get(currentTask)
    if (starter === undefined) throw new Error(`Cannot start a task at ${origin.text} outside TaskGroup.run`)
    const { group } = starter
    const token = options?.token === undefined ? undefined : stateOf(options.token)
    const task = new TaskState(group, role, options?.name, origin, starter)
    const admit = (): void => {
      group.admit(task)
      if (token?.isCancelled === true) task.cancel(token.reason)
      if (token === undefined || task.exit !== undefined) return
      task.onEnd(
        token.tie((reason) => {
          task.cancel(reason)
          return task.awaitEnd
        })
      )
    }
    // The task belongs to the group, so the tokens around the line that started it no longer enclose it.
    const tokens = token === undefined ? group.tokens : [...group.tokens, token]
    launch(task, admit, spawner.get(enclosingTokens) === tokens ? spawner : spawner.with(enclosingTokens, tokens))
    return Effect.succeed(task as Task<unknown, unknown> as Task<A, E>)
  })
