// The only file of a thread that imports Effect. It is loaded when a function first returns one.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import * as HashSet from "effect/HashSet"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Runtime from "effect/Runtime"
import { CurrentHandler, errorOf, leavesOf } from "../../../core/kernel.js"
import { pack } from "../pack.js"
import type { LogEntry, Raised } from "../protocol.js"
import type { Host, Item } from "./item.js"

const raisedIn = (cause: Cause.Cause<unknown>, item: Item): Array<Raised> => {
  const leaves = leavesOf(cause)
  if (leaves.length === 0 && !item.isAborted) {
    const defect = new Cause.InterruptedException("The item was interrupted, though the pool did not cancel it")
    return [{ kind: "defect", value: pack(defect) }]
  }
  return leaves
    .filter((leaf) => !item.isAbort(errorOf(leaf)))
    .map((leaf) => ({ kind: leaf._tag === "Fail" ? "error" : "defect", value: pack(errorOf(leaf)) }))
}

/** A runtime whose logs and unobserved failures go to the pool's owner. */
const makeRuntime = ({ send, logLevel }: Host): Runtime.Runtime<never> => {
  const logger = Logger.make(({ logLevel, message, annotations, cause }) => {
    const entry: LogEntry = {
      level: logLevel._tag,
      message: Array.isArray(message) ? message : [message],
      annotations: Object.fromEntries(annotations),
      raised: leavesOf(cause).map((leaf) => ({ isDefect: leaf._tag === "Die", error: errorOf(leaf) }))
    }
    send({ type: "log", entry: pack(entry) })
  })
  return Runtime.defaultRuntime.pipe(
    Runtime.setFiberRef(FiberRef.currentLoggers, HashSet.make(logger)),
    Runtime.setFiberRef(FiberRef.currentMinimumLogLevel, LogLevel.fromLiteral(logLevel as LogLevel.Literal)),
    Runtime.provideService(CurrentHandler, (failure) =>
      Effect.sync(() => send({ type: "unobserved", error: pack(failure) }))
    )
  )
}

let runtime: Runtime.Runtime<never> | undefined

/** Runs an item's Effect. Aborting the item interrupts it. */
export const runEffect = (
  effect: unknown,
  item: Item,
  host: Host
): Promise<{ readonly value: unknown } | { readonly raised: ReadonlyArray<Raised> }> =>
  new Promise((resolve) => {
    if (item.isAborted) return resolve({ raised: [] })
    // The exit is taken inside the mask, since an interruption would drop an error on its way out.
    let result: Parameters<typeof resolve>[0] = { raised: [] }
    const fiber = Runtime.runFork(
      (runtime ??= makeRuntime(host)),
      Effect.uninterruptibleMask((restore) =>
        Effect.matchCause(restore(effect as Effect.Effect<unknown, unknown>), {
          onSuccess: (value) => void (result = { value }),
          onFailure: (cause) => void (result = { raised: raisedIn(cause, item) })
        })
      )
    )
    item.onAbort = () => fiber.unsafeInterruptAsFork(FiberId.none)
    if (item.isAborted) item.onAbort()
    fiber.addObserver(() => resolve(result))
  })
