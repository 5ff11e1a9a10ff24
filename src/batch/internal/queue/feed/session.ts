import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { BatchError } from "../../errors.js"
import type { RunInfo, Session } from "../../executor.js"
import { invalidItem } from "../../item/attempt.js"
import type { ItemResult } from "../../item/model.js"
import type { JobSpec } from "../../model.js"
import type { Address } from "../address.js"
import { connect, reasonOf, subscribe } from "../connection.js"
import { idOf, namesOf, runOf } from "../protocol.js"
import { portableJson } from "./portable.js"
import { makePump } from "./pump.js"
import { openStore, type Store } from "./store.js"
import { Window } from "./window.js"

const defaultWindow = 1024
const cancelMillis = 3000

/** Cancels what workers hold and waits for them to say so. One that does not answer loses its locks. */
const cancelAll = (store: Store): Effect.Effect<void, Error> =>
  Effect.gen(function* () {
    const pollMillis = 50
    for (let waited = 0; waited < cancelMillis; waited += pollMillis) {
      const ids = yield* store.withdraw
      if (ids.length === 0) return
      yield* store.tell({ order: "cancel", ids })
      yield* Effect.sleep(pollMillis)
    }
    yield* store.evict
  })

/** The executor of one run: it feeds items to the queue and collects their results. */
export const openFeed = (
  job: JobSpec,
  info: RunInfo,
  address: Address,
  reconnectMillis: number
): Effect.Effect<Session, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    // Nothing is queued or resent behind the pump's back, and a server that falls silent counts as gone.
    const link = yield* connect(address, { autoResendUnfulfilledCommands: false, socketTimeout: 7000 })
    const names = namesOf(job, address.db)
    const run = runOf(info.journalId)
    const store = yield* openStore(link, names, run)
    const window = new Window(store)
    const pump = yield* makePump(link, names, store, window, reconnectMillis)
    yield* subscribe(link, names.ended(run), (ids) => {
      window.suspect(ids.split(" "))
      pump.wake()
    })

    /** The ids of results that were handed over and are not yet in the journal, by key. */
    const unrecorded = new Map<string, string>()
    const waiting = new Set<(outcome: Effect.Effect<never, BatchError>) => void>()
    let failure: Effect.Effect<never, BatchError> | undefined

    yield* Effect.addFinalizer((exit) =>
      Effect.gen(function* () {
        yield* window.removeReleased
        yield* cancelAll(store)
        // Unless the whole input was seen, a result that is left may still be wanted on resuming.
        yield* store.sweep(Exit.isSuccess(exit) && !pump.isStopped() ? "all" : "unwanted")
      }).pipe(
        Effect.catchAll((error) =>
          failure !== undefined
            ? Effect.void
            : Effect.logWarning(
                `Could not clear this run's entries from Redis at ${address.shown}: ${reasonOf(error)}. Workers may still run them; running again clears them.`
              )
        )
      )
    )
    yield* pump.run.pipe(
      Effect.interruptible,
      Effect.catchAllCause((cause) =>
        Effect.sync(() => {
          failure = Effect.failCause(cause)
          for (const resume of waiting) resume(failure)
        })
      ),
      Effect.forkScoped
    )
    yield* Effect.forkScoped(Effect.interruptible(Effect.map(info.stopping, () => pump.stop("withdraw"))))

    return {
      concurrency: defaultWindow,
      run: ({ index, key, input, line }, { retries, timeoutMillis }) =>
        Effect.async<ItemResult, BatchError>((resume) => {
          if (failure !== undefined) return resume(failure)
          const json = portableJson(input)
          if (Either.isLeft(json)) {
            return resume(
              Effect.succeed({ status: "failed", attempts: 0, millis: 0, error: invalidItem(line, json.left) })
            )
          }
          const id = idOf(run, key, json.right)
          const timeout = timeoutMillis === Infinity ? undefined : timeoutMillis
          waiting.add(resume)
          window.enter({
            id,
            entry: { index, key, input, line, retries, timeoutMillis: timeout, rate: info.rate },
            size: json.right.length,
            isSent: false,
            settle: (result) => {
              waiting.delete(resume)
              if (result.status !== "interrupted") unrecorded.set(key, id)
              resume(Effect.succeed(result))
            }
          })
          pump.wake()
          // A batch interrupts its items only all together.
          return Effect.sync(() => {
            waiting.delete(resume)
            window.leave(id)
            pump.stop("cancel")
          })
        }),
      onRecorded: (items) => {
        for (const { key } of items) {
          const id = unrecorded.get(key)
          if (unrecorded.delete(key)) window.release(id!)
        }
        pump.wake()
      }
    }
  })
