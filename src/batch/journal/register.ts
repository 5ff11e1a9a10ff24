import { KeyFilter } from "./keyFilter.js"
import type { Connection, Parameter } from "./sqlite.js"

/** An item as it is read. */
export interface Arrival {
  /** What the journal knows it by. */
  readonly key: string
  readonly index: number
  readonly line: number | undefined
  readonly json: string
  /** Whether the item may differ from last time while its key stays. */
  readonly isKeyed: boolean
}

/** What the journal knows of an item that has arrived. */
export interface Entry {
  readonly id: number
  /** 1 the first time its key comes up in this run. Later copies are entries of their own. */
  readonly copy: number
  readonly hasSucceeded: boolean
}

/** A key's row, while a chunk is being registered. */
interface Known {
  readonly id: number
  readonly hasSucceeded: boolean
  copies: number
}

/**
 * Keys fall all over their index, so adding them one commit at a time would rewrite a page for each. They wait in memory
 * and are added this many at once. A crash loses none: `items` has them, and the next run indexes what is left.
 */
const mostUnindexed = 32_768

const findSql = `
  SELECT json_group_array(json_array(asked.key, items.id, iif(items.run = ?2, items.copies, 0), results.status IS 'succeeded'))
  FROM json_each(?1) AS asked
  CROSS JOIN items ON items.id = iif(asked.type = 'integer', asked.value, (SELECT id FROM keys WHERE keys.key = asked.value))
  LEFT JOIN results ON results.id = items.id`

const insertSql = "INSERT INTO items (id, key, run, position, line, copies, item) VALUES $rows"

const moveSql = `
  UPDATE items SET run = ?2, position = value ->> 1, line = value ->> 2, copies = 1, item = coalesce(value ->> 3, item)
  FROM json_each(?1) WHERE items.id = value ->> 0`

const recountSql = "UPDATE items SET copies = value ->> 1 FROM json_each(?1) WHERE items.id = value ->> 0"

/** Gives each item of a run's input its row. What has been seen is kept on disk, so memory is flat. */
export class Register {
  private readonly unindexed = new Map<string, number>()
  /** On a first run it knows every key there is, and saves looking up those that are new. */
  private readonly seen: KeyFilter | undefined
  private lastId: number

  constructor(
    private readonly connection: Connection,
    private readonly run: number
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
    const found = this.connection.json<Array<[number, number, number, 0 | 1]>>(findSql, asked, this.run)
    return new Map(found.map(([at, id, copies, done]) => [arrivals[at]!.key, { id, copies, hasSucceeded: done === 1 }]))
  }

  /** Places the first copy of each key, and only counts the others. */
  private place(arrivals: ReadonlyArray<Arrival>): Array<Entry> {
    if (arrivals.length === 0) return []
    const known = this.find(arrivals)
    const added: Array<Parameter> = []
    const moved: Array<unknown> = []
    const repeated = new Map<number, number>()
    const entries = arrivals.map(({ key, index, line, json, isKeyed }): Entry => {
      let row = known.get(key)
      if (row === undefined) {
        known.set(key, (row = { id: ++this.lastId, copies: 0, hasSucceeded: false }))
        this.unindexed.set(key, row.id)
        this.seen?.add(key)
        added.push(row.id, key, this.run, index, line ?? null, 1, json)
      } else if (row.copies === 0) moved.push([row.id, index, line, isKeyed ? json : null])
      else repeated.set(row.id, row.copies + 1)
      return { id: row.id, copy: ++row.copies, hasSucceeded: row.hasSucceeded }
    })
    this.connection.insertRows(insertSql, 7, added)
    if (moved.length > 0) this.connection.run(moveSql, JSON.stringify(moved), this.run)
    if (repeated.size > 0) this.connection.run(recountSql, JSON.stringify([...repeated]))
    return entries
  }
}
