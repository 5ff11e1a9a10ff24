import type { SavedStep } from "../job/work.js"
import { isCurrent } from "./runs.js"
import type { Connection } from "./sqlite.js"

// Names are kept as JSON, like every other text of a user's, so that any character survives.

export const writeStep = (connection: Connection, id: number, step: SavedStep): void =>
  connection.run(
    "INSERT OR REPLACE INTO steps VALUES (?, ?, ?, ?, ?, ?, ?)",
    ...[id, JSON.stringify(step.name), step.began, step.ended],
    ...[step.within === undefined ? null : JSON.stringify(step.within), step.millis, step.json]
  )

const readSql = `
  SELECT json_group_array(json_object('name', json(name), 'json', value, 'began', began, 'ended', ended, 'millis', millis))
  FROM steps WHERE id = ?`

export const readSteps = (connection: Connection, id: number): Array<SavedStep> => connection.json(readSql, id)

/** Makes an item run again from its start. Its result stays until there is a new one. */
export const forgetItem = (connection: Connection, id: number): void => {
  connection.run("DELETE FROM steps WHERE id = ?", id)
  connection.run("UPDATE results SET outdated = 1 WHERE id = ?", id)
}

// A step that is remembered never calls its body, so those around a forgotten one go too.
const forgetSql = `
  WITH RECURSIVE stale AS (
    SELECT id, name, ended, within FROM steps WHERE name = ?
    UNION SELECT steps.id, steps.name, steps.ended, steps.within FROM stale JOIN steps USING (id)
    WHERE steps.began >= stale.ended OR steps.name = stale.within)
  DELETE FROM steps WHERE (id, name) IN (SELECT id, name FROM stale)`

/** Makes every item that has the step run it again, with the steps that began after it had ended. */
export const forgetStep = (connection: Connection, name: string): void => {
  const json = JSON.stringify(name)
  connection.run("UPDATE results SET outdated = 1 WHERE id IN (SELECT id FROM steps WHERE name = ?)", json)
  connection.run(forgetSql, json)
}

/** One step, over all the items that have come to it. */
export interface StepSummary {
  readonly name: string
  readonly succeeded: number
  /** Items whose latest result is a failure in this step. */
  readonly failed: number
  /** Of those that succeeded. */
  readonly meanMillis: number
  readonly slowestMillis: number
}

const mostSteps = 100

const summarySql = `
  SELECT json_group_array(json_object('name', json(name), 'succeeded', succeeded, 'failed', 0, 'meanMillis', mean, 'slowestMillis', slowest))
  FROM (SELECT name, count(*) AS succeeded, avg(millis) AS mean, max(millis) AS slowest
        FROM steps JOIN items USING (id) WHERE ${isCurrent} GROUP BY name ORDER BY avg(ended), name LIMIT ${mostSteps})`

/** The steps in their usual order. `failures` counts the failed items by step. */
export const summarizeSteps = (
  connection: Connection,
  failures: ReadonlyMap<string, number> = new Map()
): Array<StepSummary> => {
  const steps = new Map(connection.json<Array<StepSummary>>(summarySql).map((step) => [step.name, step]))
  for (const [name, failed] of failures) {
    steps.set(name, { name, succeeded: 0, meanMillis: 0, slowestMillis: 0, ...steps.get(name), failed })
  }
  return [...steps.values()].slice(0, mostSteps)
}

export const hasStep = (connection: Connection, name: string): boolean =>
  connection.value("SELECT EXISTS (SELECT 1 FROM steps WHERE name = ?)", JSON.stringify(name)) === 1
