// The only file of a thread that imports Effect. It is loaded when a function first returns one.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import * as HashSet from "effect/HashSet"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Runtime from "effect/Runtime"
import { CurrentHandler, errorOf, interrupt, leavesOf } from "../../../core/kernel.js"
import { pack } from "../pack.js"
import type { LogEntry, Raised } from "../protocol.js"
import type { Host, Item } from "./item.js"

const raisedIn = <E>(cause: Cause.Cause<E>, item?: Item): Array<Raised> =>
  leavesOf(cause)
    .filter((leaf) => item?.isAbort(errorOf(leaf)) !== true)
    .map((leaf) => ({ kind: leaf._tag === "Fail" ? "error" : "defect", value: pack(errorOf(leaf)) }))

const selfInterruption = (): Cause.Cause<never> =>
  Cause.die(new Cause.InterruptedException("The item was interrupted, though the pool did not cancel it"))

/** A runtime whose logs and unobserved failures go to the pool's owner. */
const makeRuntime = ({ send, logLevel }: Host): Runtime.Runtime<never> => {
  const logger = Logger.make(({ logLevel, message, annotations, cause }) => {
    const entry: LogEntry = {
      level: logLevel._tag,
      message: Array.isArray(message) ? message : [message],
      annotations: Object.fromEntries(annotations)
    }
    send({ type: "log", entry: pack(entry), raised: raisedIn(cause) })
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

/** Runs an item's Effect, and gives its value or what it raised. Aborting the item interrupts it. */
export const runEffect = <E>(
  effect: Effect.Effect<unknown, E>,
  item: Item,
  host: Host
): Promise<{ readonly value: unknown } | { readonly raised: ReadonlyArray<Raised> }> =>
  new Promise((resolve) => {
    if (item.isAborted) return resolve({ raised: [] })
    // The exit is taken inside the mask, since an interruption would drop an error on its way out.
    let exit: Exit.Exit<unknown, E> = Exit.failCause(Cause.empty)
    const fiber = Runtime.runFork(
      (runtime ??= makeRuntime(host)),
      Effect.uninterruptibleMask((restore) => Effect.map(Effect.exit(restore(effect)), (ended) => (exit = ended)))
    )
    item.onAbort = () => interrupt(fiber)
    if (item.isAborted) item.onAbort()
    fiber.addObserver(() => {
      if (Exit.isSuccess(exit)) return resolve({ value: exit.value })
      const isUnasked = Cause.isInterruptedOnly(exit.cause) && !item.isAborted
      resolve({ raised: raisedIn(isUnasked ? selfInterruption() : exit.cause, item) })
    })
  })
