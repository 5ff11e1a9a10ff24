import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Spawner } from "../../../core/kernel.js"
import type { CallOnThread, Steps } from "../../../threads/kernel.js"
import { NotCloneable, WorkerFailed } from "../../../threads/Threads.js"
import { invalidItem } from "../../job/attempt.js"
import { type ErrorData, toErrorData } from "../../job/errorData.js"
import { type Attempt, type ItemResult, type MemberResult, resultOf } from "../../job/work.js"
import type { AttemptRequest, Progress, StepAnswer } from "./messages.js"

const steps: Steps<ItemResult, never> = [{ kind: "map", name: "attempt", data: undefined }]
const pathOfItem = /^input\.work(?:\.members\[(\d+)\])?\.input/

/** Tries items on one thread. If no thread can take them any more, no item is at fault: `onBroken` is told. */
export const attemptOn = (call: CallOnThread, spawner: Spawner, onBroken: (failure: WorkerFailed) => void): Attempt => {
  const attempt: Attempt = (work, number, timeoutMillis, reporter) => {
    const startedAt = performance.now()
    const end = (error: ErrorData | undefined): Effect.Effect<ItemResult> =>
      Effect.succeed(resultOf(error, performance.now() - startedAt))
    const saving: Array<Fiber.RuntimeFiber<void>> = []
    const onMessage = (message: unknown, answer: (value: StepAnswer) => void): void => {
      const progress = message as Progress
      if (progress.type === "count") return reporter?.count(progress.name, progress.amount)
      const save = reporter?.saveStep(progress.step) ?? Effect.void
      saving.push(spawner.spawn(save, (exit) => answer({ id: progress.id, isSaved: Exit.isSuccess(exit) })))
    }

    /** Fails the item that cannot be sent. The rest of its group runs without it. */
    const refuse = ({ path, message }: NotCloneable): Effect.Effect<ItemResult> => {
      const at = Number(pathOfItem.exec(path)?.[1])
      const member = work.members?.[at]
      const error = invalidItem((member ?? work).line, message.replace(pathOfItem, "item"))
      if (member === undefined) return end(error)
      const others = attempt({ ...work, members: work.members!.toSpliced(at, 1) }, number, timeoutMillis, reporter)
      return Effect.map(others, (result) =>
        result.status === "succeeded"
          ? {
              ...result,
              json: JSON.stringify((JSON.parse(result.json) as Array<MemberResult>).toSpliced(at, 0, error))
            }
          : result
      )
    }

    const input: AttemptRequest = { work, number }
    const site = { index: work.index, item: work.input, attempt: number }
    return call({ steps, input, timeout: timeoutMillis, site, onMessage }).pipe(
      // A thread may die while its step is being saved, and the retry must know of that step.
      Effect.ensuring(Effect.suspend(() => (saving.length === 0 ? Effect.void : Fiber.awaitAll(saving)))),
      Effect.catchAll((error) => {
        if (error instanceof NotCloneable) return refuse(error)
        if (error instanceof WorkerFailed && (error.reason === "start" || error.reason === "stuck")) {
          onBroken(error)
          return end(undefined)
        }
        return end(toErrorData(error))
      })
    )
  }
  return attempt
}
