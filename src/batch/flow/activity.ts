import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { JournalError } from "../errors.js"
import type { RunInfo } from "../executors/executor.js"
import type { Wait, WorkItem } from "../job/work.js"
import { type Activity, type BusyItem, type Limit, writeActivity, writeLimit } from "../journal/activity.js"
import { mostExamples, toExample } from "../journal/causes.js"
import { onJournal } from "../journal/sqlite.js"
import type { Admitted, Run } from "./model.js"

/** Knows which items run and which wait, and tells the caller and the journal while any takes long. */
export interface ActivityTracker {
  readonly track: (item: Admitted) => void
  readonly untrack: (item: Admitted) => void
  /** The item at this position in the input, while it is tracked. */
  readonly itemAt: (index: number) => Admitted | undefined
  readonly onWait: (work: WorkItem, wait?: Wait) => void
  readonly watchLimit: (read: () => Limit) => void
  readonly forExecutor: Pick<RunInfo, "onWaiting">
}

class Tracked {
  since: number = performance.now()
  wait: Wait | undefined

  constructor(readonly item: Admitted) {}
}

const sampleMillis = 250
const samplesForEachWrite = 4
const longMillis = 1000

// Real time even under a test's clock, and unreferenced, so that a run which waits for nothing is still noticed.
const { setTimeout, clearTimeout } = globalThis
const tick = Effect.async<void>((resume) => {
  const timer = setTimeout(() => resume(Effect.void), sampleMillis).unref()
  return Effect.sync(() => clearTimeout(timer))
})

const longest = (all: Array<Tracked>, now: number): Array<BusyItem> =>
  all
    .filter(({ since }) => now - since >= longMillis)
    .sort((a, b) => a.since - b.since)
    .slice(0, mostExamples)
    .map(({ item: { work }, since, wait }) => ({
      ...toExample(work.input, work.index, work.line),
      millis: Math.round(now - since),
      ...(wait && { reason: wait.reason }),
      ...(wait?.millis !== undefined && { leftMillis: Math.max(0, Math.round(since + wait.millis - now)) })
    }))

/** Watches until the scope closes. */
export const watchActivity = (run: Run<JournalError>): Effect.Effect<ActivityTracker, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { journal, stop, tally } = run
    const tracked = new Map<number, Tracked>()
    let readLimit: (() => Limit) | undefined
    let heldUp: string | undefined

    const sample = (): Activity | undefined => {
      const now = performance.now()
      const running = [...tracked.values()].filter(({ wait }) => wait === undefined)
      const waiting = [...tracked.values()].filter(({ wait }) => wait !== undefined)
      const [longestRunning, longestWaiting, limit] = [longest(running, now), longest(waiting, now), readLimit?.()]
      if (longestRunning.length + longestWaiting.length === 0 && !limit && !heldUp) return undefined
      return { running: running.length, waiting: waiting.length, longestRunning, longestWaiting, limit, heldUp }
    }

    yield* Effect.gen(function* () {
      let written: Activity | undefined
      for (let count = 0; ; count++) {
        yield* tick
        const [before, now] = [tally.activity, (tally.activity = sample())]
        if (before !== undefined || now !== undefined || tally.hasNewCauses) yield* tally.report()
        const isDue = count % samplesForEachWrite === 0 || now?.limit?.pause !== written?.limit?.pause
        if (!isDue || now === written) continue
        const hasNewLimit = JSON.stringify(now?.limit) !== JSON.stringify(written?.limit)
        written = now
        yield* onJournal(journal.path, () => {
          writeActivity(journal.connection, run.id, now)
          if (now?.limit !== undefined && hasNewLimit) writeLimit(journal.connection, run.id, now.limit)
        })
      }
    }).pipe(Effect.catchAllCause(stop.fail), Effect.interruptible, Effect.forkScoped)

    const setWait = ({ index }: WorkItem, wait: Wait | undefined): void => {
      const one = tracked.get(index)
      if (one === undefined || one.wait === wait) return
      one.since = performance.now()
      one.wait = wait
    }

    return {
      track: (item) => void tracked.set(item.work.index, new Tracked(item)),
      untrack: (item) => void tracked.delete(item.work.index),
      itemAt: (index) => tracked.get(index)?.item,
      onWait: (work, wait) => (work.members ?? [work]).forEach((one) => setWait(one, wait)),
      watchLimit: (read) => void (readLimit = read),
      forExecutor: { onWaiting: (what) => void (heldUp = what) }
    } satisfies ActivityTracker
  })
