const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]
const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en-US")

const time = async (run, rehearse) => {
  globalThis.gc?.()
  if (rehearse) await run()
  const start = performance.now()
  const measured = await run()
  return measured?.millis ?? performance.now() - start
}

/** Prints the median of `ratios` with its spread, and whether it is `atLeast` or `atMost` the target. */
export const reportRatio = (label, ratios, { atLeast, atMost } = {}) => {
  const ratio = median(ratios)
  const met = ratio >= (atLeast ?? -Infinity) && ratio <= (atMost ?? Infinity)
  const target = atLeast !== undefined ? `>= ${figure(atLeast)}x` : atMost !== undefined && `<= ${figure(atMost)}x`
  const spread = `${figure(Math.min(...ratios))} to ${figure(Math.max(...ratios))}`
  console.log(
    `  ${label}: ${figure(ratio)}x (${spread})${target ? `, target ${target}: ${met ? "met" : "MISSED"}` : ""}`
  )
}

/**
 * Times `ours` against each of `peers` and `bare` (both name -> function) in rounds that alternate
 * who goes first, after a warm-up of all, and prints the medians.
 * A ratio is the peer's time over ours in one round, so above 1 we are faster; `target` is the least ratio
 * wanted against the first peer. `bare` is the limit: the same work with no library. A function may return
 * `{ millis }` to leave its set-up out. With `items`, times are shown for one item. A forced collection
 * also discards optimised code, which a run of a few milliseconds would spend itself rebuilding: with `rehearse`, each
 * contender runs once untimed after it.
 */
export const compare = async (title, { ours, peers, bare = {}, target, items, rounds = 5, warmUp = 1, rehearse }) => {
  const runs = Object.entries({ taskwright: ours, ...peers, ...bare })
  const times = Object.fromEntries(runs.map(([name]) => [name, []]))
  for (let round = -warmUp; round < rounds; round++) {
    for (const [name, run] of round % 2 === 0 ? runs : runs.toReversed()) {
      const millis = await time(run, rehearse)
      if (round >= 0) times[name].push(millis)
    }
  }
  const show = (millis) => (items ? `${figure((millis * 1e6) / items)} ns an item` : `${figure(millis)} ms`)
  console.log(title)
  for (const [name] of runs)
    console.log(`  ${name in bare ? `bare limit, ${name}` : name}: ${show(median(times[name]))}`)
  Object.keys(peers).forEach((name, position) => {
    const ratios = times[name].map((millis, round) => millis / times.taskwright[round])
    reportRatio(`speed against ${name}`, ratios, position === 0 ? { atLeast: target } : {})
  })
}
