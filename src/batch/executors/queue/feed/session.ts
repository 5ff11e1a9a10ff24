import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { BatchError } from "../../../errors.js"
import type { RunInfo, Session } from "../../executor.js"
import { invalidItem } from "../../../job/attempt.js"
import type { ItemResult, Limits, WorkItem } from "../../../job/work.js"
import type { JobSpec } from "../../../job/model.js"
import type { Address } from "../address.js"
import { connect, reasonOf, subscribe } from "../connection.js"
import { idOf, namesOf, notRun, runOf, writeEntry } from "../protocol.js"
import { portableJson } from "./portable.js"
import { makePump } from "./pump.js"
import { openStore, type Store } from "./store.js"
import { Window } from "./window.js"

const defaultWindow = 1024
const cancelMillis = 3000

/** Cancels what workers hold, and waits a while for them to let go. */
const cancelHeld = (store: Store): Effect.Effect<void, Error> =>
  Effect.gen(function* () {
    const pollMillis = 50
    for (let waited = 0; waited < cancelMillis; waited += pollMillis) {
      const ids = yield* store.withdraw
      if (ids.length === 0) return
      yield* store.tell({ order: "cancel", ids })
      yield* Effect.sleep(pollMillis)
    }
  })

/** The executor of one run: it feeds items to the queue and collects their results. */
export const openFeed = (
  job: JobSpec,
  info: RunInfo,
  address: Address,
  reconnectMillis: number
): Effect.Effect<Session, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    // A command resent behind the pump's back could add what it has since withdrawn.
    const link = yield* connect(address, { autoResendUnfulfilledCommands: false })
    const names = namesOf(job, address.db)
    const run = runOf(info.journalId)
    const store = yield* openStore(link, names, run)
    const window = new Window(store)
    const pump = yield* makePump(link, names, store, window, reconnectMillis)
    yield* subscribe(link, names.ended(run), (ids) => {
      window.suspect(ids.split(" "))
      pump.wake()
    })

    const cancelled = yield* Effect.makeLatch()
    let failure: Exit.Exit<never, BatchError> | undefined
    let hasWaitedForWorkers = false

    const clear = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void, Error> =>
      Effect.gen(function* () {
        yield* window.removeReleased
        // What is still held was cancelled in vain, or sent by an earlier run for an item that this one never reached.
        if (!hasWaitedForWorkers) yield* cancelHeld(store)
        yield* store.evict
        // Unless the whole input was seen, a result that is left may be wanted on resuming.
        yield* store.sweep(Exit.isSuccess(exit) && !pump.isStopped() ? "all" : "unwanted")
        yield* store.expire
      })
    const warnOfLeftovers = (error: Error): Effect.Effect<void> =>
      failure !== undefined
        ? Effect.void
        : Effect.logWarning(
            `Could not clear this run's entries from Redis at ${address.shown}: ${reasonOf(error)}. Workers may still run them. Running again clears them.`
          )
    yield* Effect.addFinalizer((exit) => Effect.catchAll(clear(exit), warnOfLeftovers))

    const background = (effect: Effect.Effect<unknown>): Effect.Effect<unknown, never, Scope.Scope> =>
      Effect.forkScoped(Effect.interruptible(effect))
    yield* background(
      Effect.catchAllCause(pump.run, (cause) => Effect.sync(() => window.abandon((failure = Exit.failCause(cause)))))
    )
    yield* background(Effect.map(info.stopping, () => pump.stop("withdraw")))
    yield* background(
      Effect.gen(function* () {
        yield* cancelled.await
        pump.stop("cancel")
        yield* Effect.sleep(cancelMillis)
        hasWaitedForWorkers = true
        window.abandon(Exit.succeed({ ...notRun, attempts: 1 }))
      })
    )

    const send = ({ index, key, input, line }: WorkItem, limits: Limits): Effect.Effect<ItemResult, BatchError> => {
      if (failure !== undefined) return failure
      const json = portableJson(input)
      if (Either.isLeft(json)) {
        return Effect.succeed({ status: "failed", attempts: 0, millis: 0, error: invalidItem(line, json.left) })
      }
      const timeoutMillis = limits.timeoutMillis === Infinity ? undefined : limits.timeoutMillis
      const entry = { index, key, line, retries: limits.retries, timeoutMillis, rate: info.rate }
      const result = window.enter(idOf(run, key, json.right), key, writeEntry(entry, json.right))
      pump.wake()
      // A batch interrupts its items only all together. Each then learns whether it had begun, or had even finished.
      return Effect.catchAllCause(Effect.interruptible(result), () => Effect.zipRight(cancelled.open, result))
    }

    return {
      concurrency: defaultWindow,
      answersInterruption: true,
      run: (item, limits) => Effect.suspend(() => send(item, limits)),
      onRecorded: (items) => {
        for (const { key } of items) window.release(key)
        pump.wake()
      }
    }
  })
