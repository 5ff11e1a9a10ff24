import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { waitFor } from "./waiting.js"

// Effect yields to other fibers on microtasks, which starves timers and I/O behind a long synchronous loop. This is one
// check for the whole process, so that nested loops and runs of short ones are covered too.

/** How long work may keep the event loop: on Effect's clock like every duration, so that a seeded run repeats itself. */
const longestHoldMillis = 8
/** The same in real time, since a clock that stands still may itself be waiting for a timer to move it. */
const longestRealHoldMillis = 250
const longestStride = 32

// Taken at load, so that a test's fake timers cannot stall a loop.
const { setImmediate, setTimeout, performance } = globalThis
const realNow = performance.now.bind(performance)

/** Fires on the event loop's next turn. While it is set, there has been none since `heldSince`. */
let nextTurn: NodeJS.Immediate | NodeJS.Timeout | undefined
let heldSince = 0
let reallyHeldSince = 0
let checkedAt = 0
let stride = 1
let countdown = 1
let waiters: Array<() => void> = []

const onTurn = (): void => {
  nextTurn = undefined
  const woken = waiters
  waiters = []
  for (const wake of woken) wake()
}

/** Whether the event loop has gone too long without a turn. Reads the time less often while items are quick. */
export const isEventLoopStarved = (clock: Clock.Clock): boolean => {
  if (--countdown > 0) return false
  const time = Number(clock.unsafeCurrentTimeNanos()) / 1e6
  stride = time - checkedAt < 0.25 ? Math.min(stride * 2, longestStride) : 1
  checkedAt = time
  if (nextTurn === undefined) {
    nextTurn = setImmediate?.(onTurn) ?? setTimeout(onTurn)
    nextTurn.unref?.()
    heldSince = time
    reallyHeldSince = realNow()
  }
  const isStarved = time - heldSince > longestHoldMillis || realNow() - reallyHeldSince > longestRealHoldMillis
  countdown = isStarved ? 1 : stride
  return isStarved
}

/** Calls `wake` on the event loop's next turn. Call it straight after `isEventLoopStarved` said yes. */
export const onNextTurn = (wake: () => void): void => {
  nextTurn?.ref?.()
  waiters.push(wake)
}

/** Lets timers and I/O run, if they have been kept out for too long. */
export const yieldToEventLoop = (clock: Clock.Clock): Effect.Effect<void> =>
  isEventLoopStarved(clock)
    ? waitFor((resume) => (nextTurn === undefined ? resume(Effect.void) : onNextTurn(() => resume(Effect.void))))
    : Effect.void
