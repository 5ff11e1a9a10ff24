import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { BatchError, JournalError } from "../errors.js"
import { defaultConcurrency, type Session } from "../executors/executor.js"
import { retrying } from "../job/retries.js"
import { type ItemResult, type Limits, notBegun, remember, type WorkItem } from "../job/work.js"
import type { Recorder } from "../journal/recorder.js"
import type { ActivityTracker } from "./activity.js"
import { adaptiveDefaults, makeAdaptive } from "./adaptive.js"
import { makeGroups, mostGroupedItems } from "./groups.js"
import type { Admitted, Call, Run } from "./model.js"
import { makeThrottle } from "./throttle.js"
import { makeWeigher } from "./weigh.js"

/** Gives each item its result, on whatever executor. */
export interface Runner {
  /** How many items to hand it at once. */
  readonly lanes: number
  /** Call it uninterruptibly: it lets an interruption in wherever it has no result to lose. */
  readonly run: (work: WorkItem) => Effect.Effect<ItemResult, BatchError>
  /** With `onTaken`, called for each item that a lane takes, this tells a group when no more members will come. */
  readonly watchSource: <E, R>(items: Stream.Stream<Admitted, E, R>) => Stream.Stream<Admitted, E, R>
  readonly onTaken: () => void
}

/**
 * An executor usually makes all of an item's attempts. With an adaptive limit, a quota of weight or groups, the run
 * makes each attempt a call of its own, so that those work alike on every executor.
 */
export const makeRunner = (
  run: Run<BatchError | JournalError>,
  session: Session,
  recorder: Recorder,
  activity: ActivityTracker
): Effect.Effect<Runner, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { job, settings, stop, tally } = run
    const { overrides, weightRate } = settings
    const defaults = settings.adaptive ? adaptiveDefaults : { concurrency: defaultConcurrency, retries: 0 }
    const limits: Limits = {
      retries: overrides.retries ?? job.retries ?? defaults.retries,
      timeoutMillis: overrides.timeoutMillis ?? job.timeoutMillis,
      throttle: settings.rate && (yield* makeThrottle(settings.rate, stop)),
      saveStep: (work, step) => {
        const item = activity.itemAt(work.index)
        if (item === undefined) return Effect.void
        return Effect.map(recorder.saveStep(item.id, step), () => remember(item.work, step))
      },
      count: recorder.count,
      onWait: activity.onWait,
      onRetry: (work, error) => tally.noteFailure(work, error)
    }

    const runnerOf = (lanes: number, run: Runner["run"]): Runner => ({
      lanes,
      run,
      watchSource: identity,
      onTaken: () => {}
    })

    const own = job.concurrency ?? defaults.concurrency
    const unasked = Math.min(session.concurrency ?? own, settings.adaptive ? own : Infinity)
    const concurrency =
      overrides.concurrency ?? Math.min(unasked, Math.ceil(mostGroupedItems / (job.grouping?.size ?? 1)))
    if (!settings.adaptive && !weightRate && !job.grouping)
      return runnerOf(concurrency, (work) => session.run(work, limits))

    const oneAttempt: Limits = { ...limits, retries: 0 }
    const weightTurn = weightRate && (yield* makeThrottle(weightRate, stop))
    const attempt = ({ work, weight }: Call, number: number): Effect.Effect<ItemResult> => {
      const sent = Effect.suspend(() => {
        activity.onWait(work)
        return session.run({ ...work, firstAttempt: number }, oneAttempt)
      }).pipe(Effect.catchAll((error) => Effect.as(stop.fail(Cause.fail(error)), notBegun)))
      if (weightTurn === undefined) return sent
      activity.onWait(work, { reason: "for the rate" })
      return Effect.matchCauseEffect(weightTurn(number, weight), {
        onSuccess: () => sent,
        onFailure: () => Effect.succeed(notBegun)
      })
    }
    const adaptive = settings.adaptive && (yield* makeAdaptive(run, settings.adaptive, concurrency, activity.itemAt))
    if (adaptive) activity.watchLimit(adaptive.limit)
    const call = (one: Call, within: Limits): Effect.Effect<ItemResult> =>
      adaptive?.run(one, within, (number) => attempt(one, number)) ??
      retrying(one.work, within, (number) => attempt(one, number))

    const weighed = makeWeigher(run)
    if (job.grouping === undefined) {
      return runnerOf(concurrency + (adaptive?.spareLanes ?? 0), (work) => weighed(work, (one) => call(one, limits)))
    }
    const groups = yield* makeGroups({
      ...job.grouping,
      maxWeight: Math.min(job.grouping.maxWeight, weightRate?.limit ?? Infinity),
      concurrency,
      stop,
      limits,
      call: (group) => call(group, oneAttempt),
      isFinal: (error) => adaptive?.isFinal(error) === true
    })
    const { lanes, watchSource, onTaken } = groups
    return { ...runnerOf(lanes, (work) => weighed(work, groups.run)), watchSource, onTaken }
  })
