import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { BatchError } from "../../../errors.js"
import type { JobSpec } from "../../../job/model.js"
import type { RunInfo, Session } from "../../executor.js"
import { type Address, queueError } from "../address.js"
import { background, connect, listen, openQueue, type Sent, subscribe } from "../connection.js"
import { namesOf, paramsText, runOf, sourceOf } from "../protocol.js"
import { makeCalls, type Transport } from "./call.js"
import { Exchange } from "./exchange.js"
import { Inbox } from "./inbox.js"
import { Store } from "./store.js"
import { makeAnnouncer } from "./waiting.js"
import { type Outcome, type Pending, Window } from "./window.js"

const defaultWindow = 1024
const cancelMillis = 3000
const pollMillis = 10

/** Removes a run's chunks. Those still held are about to be removed by their workers, or were never asked for. */
const clearChunks = (store: Store, waitMillis: number): Sent<void> =>
  Effect.gen(function* () {
    const held = yield* store.remove(yield* store.list("waiting", "active"))
    yield* store.tell({ order: "cancel", chunks: held })
    if (held.length > 0 && waitMillis > 0) yield* Effect.delay(clearChunks(store, waitMillis - pollMillis), pollMillis)
  })

/** The executor of one run: it feeds items to the queue and collects their results. */
export const openFeed = (
  job: JobSpec,
  { journalId, rate, params = {}, stopping, onWaiting = () => {} }: RunInfo,
  address: Address,
  reconnectMillis: number
): Effect.Effect<Session, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    // A command resent behind the exchange's back could add what it has since withdrawn.
    const connection = yield* connect(address, { autoResendUnfulfilledCommands: false })
    const { commands, send } = connection
    if (rate !== undefined) {
      yield* Effect.mapError(
        send(() => commands.eval('redis.call("TIME")', 0)),
        ({ reason }) => queueError(`a rate needs the command TIME, which Redis at ${address.shown} refuses: ${reason}.`)
      )
    }
    const [names, names1, run] = [namesOf(job, address.db), namesOf(job, address.db, 1), runOf(journalId)]
    // Nothing here reads BullMQ's events. They hold no items or results, so their number hardly matters.
    const store = new Store(
      connection,
      names,
      run,
      yield* openQueue(connection, names, { streams: { events: { maxLen: 100 } } })
    )
    const format1 = new Store(connection, names1, run, yield* openQueue(connection, names1))
    const inbox = new Inbox(connection, names.reports(run))
    const window = new Window(run, { params, rate, source: sourceOf(job) })
    const exchange = new Exchange(store, format1, inbox, window, makeAnnouncer(onWaiting))
    yield* subscribe(connection, names.reports(run), (trouble) => exchange.hear(trouble))
    // After a failover, new entries may have lower ids than those read.
    yield* listen(commands, "close", () => ((inbox.cursor = "0"), exchange.reviewSoon()))

    const cancelled = yield* Effect.makeLatch()
    const broken = yield* Deferred.make<never, BatchError>()
    let failure: Effect.Effect<never, BatchError> | undefined
    let waitForWorkers = cancelMillis

    yield* Effect.addFinalizer((exit) =>
      Effect.gen(function* () {
        yield* clearChunks(store, waitForWorkers)
        // Unless the whole input was seen, a result that is left may be wanted on resuming.
        const isComplete = Exit.isSuccess(exit) && exchange.order === undefined
        if (!isComplete) yield* inbox.read(() => Effect.void)
        yield* isComplete || inbox.done.size === 0 ? send(() => commands.del(names.reports(run))) : inbox.eraseReleased
      }).pipe(
        Effect.catchAll(({ reason }) => {
          const warning = `Could not clear this run's entries from Redis at ${address.shown}: ${reason}. Workers may still run them. Running again clears them.`
          return failure === undefined ? Effect.logWarning(warning) : Effect.void
        })
      )
    )
    yield* background(
      Effect.catchAllCause(exchange.run(reconnectMillis), (cause) => {
        window.giveUp(() => true, (failure = Effect.failCause(cause)))
        return Deferred.failCause(broken, cause)
      })
    )
    yield* background(Effect.map(stopping, () => exchange.stop("withdraw")))
    yield* background(
      Effect.gen(function* () {
        yield* cancelled.await
        exchange.stop("cancel")
        yield* Effect.sleep(cancelMillis)
        waitForWorkers = 0
        window.giveUp(() => true, Effect.succeed({ kind: "returned", chunk: "", ids: [""], attempts: 1 }))
      })
    )
    yield* Effect.interruptible(Effect.raceFirst(exchange.ready.await, Deferred.await(broken)))

    // A batch interrupts its items only all together. Each then learns whether it had begun, or had even finished.
    const awaitOutcome = (pending: Pending): Effect.Effect<Outcome, BatchError> =>
      Effect.catchAllCause(Effect.interruptible(pending.wait()), (cause) =>
        Cause.isInterrupted(cause) ? Effect.zipRight(cancelled.open, pending.wait()) : Effect.failCause(cause)
      )
    const transport: Transport = {
      send: (request) => {
        exchange.wake()
        return failure ?? (exchange.order === undefined ? awaitOutcome(window.enter(request)) : undefined)
      },
      earlier: (id) => (window.pending.has(id) ? awaitOutcome(window.pending.get(id)!) : undefined),
      onReleased: () => exchange.wake()
    }
    return { ...makeCalls(transport, inbox, paramsText(params)), concurrency: defaultWindow }
  })
