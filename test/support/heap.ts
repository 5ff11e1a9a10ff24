/** The bytes still in use after a full collection. */
export const heapUsed = () => {
  globalThis.gc()
  return process.memoryUsage().heapUsed
}

/**
 * How much the heap grew over evenly spaced samples, with the largest step counted as an average one. A leak grows
 * throughout. Compiled code grows once, and so does Effect's weak table of fibers, by a size that depends on when the
 * collector ran.
 */
export const steadyGrowth = (heaps) => {
  if (heaps.length < 10) throw new Error(`Expected 10 samples or more, got ${heaps.length}`)
  const steps = heaps.slice(1).map((heap, position) => heap - heaps[position])
  return ((heaps.at(-1) - heaps[0] - Math.max(...steps)) * steps.length) / (steps.length - 1)
}
