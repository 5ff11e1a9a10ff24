import { longestTimerMillis } from "../../shared/longestTimer.js"

// Threads run in real time, so their deadlines do too: under a TestClock, a grace period would never end. The timers
// are taken at load for the same reason.
const { setTimeout, clearTimeout } = globalThis

export interface Timer {
  readonly cancel: () => void
}

/** Calls `fire` after `millis`, which may be infinite. */
export const after = (millis: number, fire: () => void): Timer => {
  const wait = (left: number): NodeJS.Timeout =>
    left > longestTimerMillis
      ? setTimeout(() => (handle = wait(left - longestTimerMillis)), longestTimerMillis)
      : setTimeout(fire, left)
  let handle = wait(millis)
  return { cancel: () => clearTimeout(handle) }
}
