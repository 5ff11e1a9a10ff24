import { setTimeout } from "node:timers/promises"

// Buffered loggers and clients flush on `beforeExit`, which Node emits only when nothing else keeps it alive.

const settleMillis = 2000

/** How long `beforeExit` listeners may work. */
export const longestFlushMillis = 30_000

/**
 * Calls the `beforeExit` listeners of a process or thread that will not run dry by itself, and gives whether their work
 * ended in time. A write to a socket that was open already cannot be seen, so that gets two seconds.
 */
export const emitBeforeExit = async (code: number = 0): Promise<boolean> => {
  const listeners = process.rawListeners("beforeExit") as Array<(code: number) => unknown>
  if (listeners.length === 0) return true
  const before = process.getActiveResourcesInfo().length
  let hasReturned = false
  // A rejection stays unhandled, as it would under Node.
  void Promise.all(listeners.map(async (listener) => listener.call(process, code))).finally(() => (hasReturned = true))
  for (let waited = 0; waited < longestFlushMillis; waited += 50) {
    await setTimeout(50, undefined, { ref: false })
    if (hasReturned && waited >= settleMillis && process.getActiveResourcesInfo().length <= before) return true
  }
  return false
}
