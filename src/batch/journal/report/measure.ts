import type { Connection } from "../sqlite.js"

/** The items that ended in one slice of time or of latency. */
export interface Bin {
  readonly from: number
  readonly to: number
  succeeded: number
  failed: number
}

export interface Measures {
  /** Over the time spent running, in milliseconds, with the pauses between runs left out. */
  readonly timeline: ReadonlyArray<Bin>
  /** Where on the timeline each later run begins. */
  readonly resumes: ReadonlyArray<number>
  /** From the first bin that holds an item to the last. Items that never ran are left out. */
  readonly latency: ReadonlyArray<Bin>
  readonly retried: number
  readonly meanMillis: number
  readonly slowestMillis: number
}

const mostSlices = 60
const pageRows = 8192

const second = 1000
const minute = 60 * second
const hour = 60 * minute
const roundMillis = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[1, 2, 5, 10, 20, 30].map((count) => count * second),
  ...[1, 2, 5, 10, 20, 30].map((count) => count * minute),
  ...[1, 2, 4, 8, 12, 24].map((count) => count * hour)
]
const latencyEdges = [0, 0.1, 0.2, 0.5, ...roundMillis, Infinity]

const runsSql = `
  SELECT json_group_array(json_array(runs.id, started_at, latest) ORDER BY runs.id) FROM runs
  JOIN (SELECT run, max(ended_at) AS latest FROM results WHERE status != 'interrupted' GROUP BY run) ON run = runs.id`

const pageSql = `
  SELECT json_group_array(json_array(run, status = 'succeeded', attempts, millis, ended_at)) FROM results
  WHERE id > ?1 AND id <= ?1 + ${pageRows} AND status != 'interrupted'`

const binsBetween = (edges: ReadonlyArray<number>): Array<Bin> =>
  edges.slice(1).map((to, at) => ({ from: edges[at]!, to, succeeded: 0, failed: 0 }))

/** Sorts every result that the journal holds into bins, a page at a time. Call it inside a transaction. */
export const measure = (connection: Connection): Measures => {
  const shifts = new Map<number, number>()
  const starts: Array<number> = []
  let span = 0
  for (const [run, startedAt, endedAt] of connection.json<Array<[number, number, number]>>(runsSql)) {
    starts.push(span)
    shifts.set(run, span - startedAt)
    span += Math.max(1, endedAt - startedAt)
  }
  const width = roundMillis.find((millis) => span / millis <= mostSlices) ?? Math.ceil(span / mostSlices)
  const timeline = binsBetween(Array.from({ length: Math.ceil(span / width) + 1 }, (_, at) => at * width))
  const latency = binsBetween(latencyEdges)
  let [retried, timed, totalMillis, slowestMillis] = [0, 0, 0, 0]

  const lastId = connection.value<number>("SELECT coalesce(max(id), 0) FROM results")
  for (let after = 0; after < lastId; after += pageRows) {
    for (const row of connection.json<Array<[number, 0 | 1, number, number, number]>>(pageSql, after)) {
      const [run, hasSucceeded, attempts, millis, endedAt] = row
      const status = hasSucceeded === 1 ? "succeeded" : "failed"
      const slice = Math.floor((endedAt + shifts.get(run)!) / width)
      timeline[Math.max(0, Math.min(slice, timeline.length - 1))]![status]++
      if (attempts === 0) continue
      latency.find((bin) => millis < bin.to)![status]++
      retried += attempts > 1 ? 1 : 0
      timed++
      totalMillis += millis
      slowestMillis = Math.max(slowestMillis, millis)
    }
  }
  const isUsed = (bin: Bin): boolean => bin.succeeded + bin.failed > 0
  return {
    timeline,
    resumes: starts.slice(1),
    latency: timed === 0 ? [] : latency.slice(latency.findIndex(isUsed), latency.findLastIndex(isUsed) + 1),
    retried,
    meanMillis: timed === 0 ? 0 : totalMillis / timed,
    slowestMillis
  }
}
