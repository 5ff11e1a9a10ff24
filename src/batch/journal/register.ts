import { canonicalJson } from "../job/json.js"
import type { SavedStep } from "../job/work.js"
import { KeyFilter } from "./keyFilter.js"
import type { Connection, Parameter } from "./sqlite.js"
import { forgetItem, readSteps } from "./steps.js"

/** An item as it is read. */
export interface Arrival {
  /** What the journal knows it by. */
  readonly key: string
  readonly index: number
  readonly line: number | undefined
  readonly json: string
  /** The input's own cells as JSON, where the item has lost their form. */
  readonly cells: string | undefined
}

/** What the journal knows of an item that has arrived. */
export interface Entry {
  readonly id: number
  /** 1 the first time its key comes up in this run. Later copies are entries of their own. */
  readonly copy: number
  readonly hasSucceeded: boolean
  /** Whether its key has stayed while its other fields have changed since its result or its steps were made. */
  readonly hasChanged: boolean
  readonly steps: ReadonlyArray<SavedStep> | undefined
}

/** A key's row, while a chunk is being registered. */
interface Known {
  readonly id: number
  copies: number
  readonly hasSucceeded: boolean
  /** For a keyed job, the item that its result or steps were made from, if it has any. */
  readonly madeFrom?: string | null
  readonly hasSteps?: boolean
}

/**
 * Keys fall all over their index, so adding them one commit at a time would rewrite a page for each. They wait in memory
 * and are added this many at once. A crash loses none: `items` has them, and the next run indexes what is left.
 */
const mostUnindexed = 32_768

const findSql = `
  SELECT json_group_array(json_array(at, id, copies, done, steps, iif(?3 AND (done OR steps), coalesce(made_from, item), NULL)))
  FROM (
    SELECT asked.key AS at, items.id, iif(items.run = ?2, items.copies, 0) AS copies, made_from, item,
      results.status IS 'succeeded' AND results.outdated IS NULL AS done,
      EXISTS (SELECT 1 FROM steps WHERE steps.id = items.id) AS steps
    FROM json_each(?1) AS asked
    CROSS JOIN items ON items.id = iif(asked.type = 'integer', asked.value, (SELECT id FROM keys WHERE keys.key = asked.value))
    LEFT JOIN results ON results.id = items.id)`

// The ids follow the highest so far, as no item is ever deleted.
const insertItems = { sql: "INSERT INTO items (copies, run, key, position, line, item) VALUES $rows", width: 4 }

const moveSql = `
  UPDATE items SET run = ?2, position = value ->> 1, line = value ->> 2, copies = 1, item = coalesce(value ->> 3, item),
    made_from = value ->> 4, cells = NULL
  FROM json_each(?1) WHERE items.id = value ->> 0`

const cellsSql = "UPDATE items SET cells = value ->> 1 FROM json_each(?1) WHERE items.id = value ->> 0"

const isSameItem = (one: string, other: string): boolean =>
  one === other || canonicalJson(JSON.parse(one), one) === canonicalJson(JSON.parse(other), other)

const recountSql = "UPDATE items SET copies = value ->> 1 FROM json_each(?1) WHERE items.id = value ->> 0"

/** Gives each item of a run's input its row. What has been seen is kept on disk, so memory is flat. */
export class Register {
  private readonly unindexed = new Map<string, number>()
  /** On a first run it knows every key there is, and saves looking up those that are new. */
  private readonly seen: KeyFilter | undefined
  private lastId: number

  constructor(
    private readonly connection: Connection,
    private readonly run: number,
    /** Whether items may differ from last time while their keys stay, and whether those are then to run again. */
    private readonly options: { readonly isKeyed: boolean; readonly redoChanged: boolean }
  ) {
    this.lastId = connection.value("SELECT coalesce(max(id), 0) FROM items")
    this.seen = this.lastId === 0 ? new KeyFilter() : undefined
    this.index()
  }

  /** Notes where each item now stands, in one commit, and gives their entries in the same order. */
  admit(arrivals: ReadonlyArray<Arrival>): Array<Entry> {
    if (this.unindexed.size >= mostUnindexed) this.index()
    return this.connection.transaction(() => {
      const entries = this.place(arrivals)
      const repeats = entries.flatMap(({ copy }, at) => (copy > 1 ? [at] : []))
      const copies = this.place(
        repeats.map((at) => ({ ...arrivals[at]!, key: `${arrivals[at]!.key}-${entries[at]!.copy}` }))
      )
      repeats.forEach((at, nth) => (entries[at] = { ...copies[nth]!, copy: entries[at]!.copy }))
      return entries
    })
  }

  /** Adds the keys that wait to the index. */
  private index(): void {
    this.connection.transaction(() =>
      this.connection.exec(`
        INSERT INTO keys SELECT key, id FROM items WHERE id > (SELECT indexed FROM job) ORDER BY key;
        UPDATE job SET indexed = ${this.lastId}`)
    )
    this.unindexed.clear()
  }

  private find(all: ReadonlyArray<Arrival>): Map<string, Known> {
    const arrivals = all.filter(({ key }) => this.seen?.mayHave(key) !== false)
    if (arrivals.length === 0) return new Map()
    const asked = JSON.stringify(arrivals.map(({ key }) => this.unindexed.get(key) ?? key))
    type Found = [at: number, id: number, copies: number, done: 0 | 1, steps: 0 | 1, madeFrom: string | null]
    const found = this.connection.json<Array<Found>>(findSql, asked, this.run, Number(this.options.isKeyed))
    return new Map(
      found.map(([at, id, copies, done, steps, madeFrom]) => [
        arrivals[at]!.key,
        { id, copies, hasSucceeded: done === 1, hasSteps: steps === 1, madeFrom }
      ])
    )
  }

  /** Places the first copy of each key, and only counts the others. */
  private place(arrivals: ReadonlyArray<Arrival>): Array<Entry> {
    if (arrivals.length === 0) return []
    const { connection, options } = this
    const known = this.find(arrivals)
    const added: Array<Parameter> = []
    const moved: Array<unknown> = []
    const withCells: Array<unknown> = []
    const repeated = new Map<number, number>()
    const entries = arrivals.map(({ key, index, line, json, cells }): Entry => {
      let row = known.get(key)
      const isFirst = row === undefined || row.copies === 0
      const hasChanged = isFirst && typeof row?.madeFrom === "string" && !isSameItem(row.madeFrom, json)
      const isRedone = hasChanged && options.redoChanged
      if (row === undefined) {
        known.set(key, (row = { id: ++this.lastId, copies: 0, hasSucceeded: false }))
        this.unindexed.set(key, row.id)
        this.seen?.add(key)
        added.push(key, index, line ?? null, json)
      } else if (isFirst) {
        moved.push([row.id, index, line, options.isKeyed ? json : null, hasChanged && !isRedone ? row.madeFrom : null])
      } else repeated.set(row.id, row.copies + 1)
      if (isFirst && cells !== undefined) withCells.push([row.id, cells])
      if (isRedone) forgetItem(connection, row.id)
      const hasSucceeded = row.hasSucceeded && !isRedone
      const steps = isFirst && row.hasSteps === true && !hasSucceeded ? readSteps(connection, row.id) : undefined
      return { id: row.id, copy: ++row.copies, hasSucceeded, hasChanged: hasChanged && !isRedone, steps }
    })
    connection.insertRows(insertItems, [1, this.run], added)
    if (moved.length > 0) connection.run(moveSql, JSON.stringify(moved), this.run)
    if (withCells.length > 0) connection.run(cellsSql, JSON.stringify(withCells))
    if (repeated.size > 0) connection.run(recountSql, JSON.stringify([...repeated]))
    return entries
  }
}
