// Effect yields to other fibers on microtasks, which starves timers and I/O behind a long synchronous loop. This is one
// check for the whole process, so that nested loops and runs of short ones are covered too.

const longestHoldMillis = 8
const longestStride = 32

// Taken at load, so that a test's fake timers cannot stall a loop.
const { setImmediate, setTimeout, performance } = globalThis
const now = performance.now.bind(performance)

let sentinel: NodeJS.Immediate | NodeJS.Timeout | undefined
let armedAt = 0
let checkedAt = 0
let stride = 1
let countdown = 1
let waiters: Array<() => void> = []

const onTurn = (): void => {
  sentinel = undefined
  const woken = waiters
  waiters = []
  for (const wake of woken) wake()
}

/** Whether the event loop has gone too long without a turn. Reads the clock less often while items are quick. */
export const needsBreath = (): boolean => {
  if (--countdown > 0) return false
  const time = now()
  stride = time - checkedAt < 0.25 ? Math.min(stride * 2, longestStride) : 1
  checkedAt = time
  if (sentinel === undefined) {
    sentinel = setImmediate?.(onTurn) ?? setTimeout(onTurn)
    sentinel.unref?.()
    armedAt = time
  }
  const isStarved = time - armedAt > longestHoldMillis
  countdown = isStarved ? 1 : stride
  return isStarved
}

/** Calls `wake` on the event loop's next turn. Use it only after `needsBreath` said yes. */
export const afterBreath = (wake: () => void): void => {
  sentinel?.ref?.()
  waiters.push(wake)
}
