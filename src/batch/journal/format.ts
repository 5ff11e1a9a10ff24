import { closeSync, existsSync, openSync, readSync } from "node:fs"
import { JournalError } from "../errors.js"
import { Connection, corrupt } from "./sqlite.js"

/** "TWRT", in the header of every journal. */
const applicationId = 0x54_57_52_54
const format = 2

// Items, keys, values and errors are all JSON text. Times are milliseconds since 1970.
const format1 = `
  CREATE TABLE journal.job (
    id TEXT NOT NULL,              -- random
    name TEXT NOT NULL,
    version TEXT NOT NULL,
    indexed INTEGER NOT NULL       -- the last item that has its row in keys
  );
  CREATE TABLE journal.runs (
    id INTEGER PRIMARY KEY,
    started_at INTEGER NOT NULL,
    ended_at INTEGER,
    expected INTEGER,              -- an estimate of the input's size
    read_all INTEGER NOT NULL DEFAULT 0
  );
  CREATE TABLE journal.items (
    id INTEGER PRIMARY KEY,
    key TEXT NOT NULL,
    run INTEGER NOT NULL,          -- the last run that read it; the next three columns are as of that run
    position INTEGER NOT NULL,
    line INTEGER,
    copies INTEGER NOT NULL,       -- how often its key came up
    item TEXT NOT NULL
  );
  CREATE TABLE journal.keys (key TEXT PRIMARY KEY, id INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE journal.results (
    id INTEGER PRIMARY KEY,        -- the item's
    run INTEGER NOT NULL,
    status TEXT NOT NULL,          -- succeeded, failed or interrupted
    attempts INTEGER NOT NULL,
    millis REAL NOT NULL,
    ended_at INTEGER NOT NULL,
    result TEXT                    -- the value or the error
  );
  PRAGMA journal.application_id = ${applicationId};`

// Format 2 only adds to that. Its columns are NULL in the rows that format 1 wrote.
const addedColumns = {
  job: [
    "file TEXT", // for a job named after its file: where that is, as a `FilePlace`
    "params TEXT"
  ],
  runs: [
    "code TEXT", // a hash of the job's file
    "source TEXT", // the input's columns
    "activity TEXT" // what the run was last seen doing
  ],
  items: [
    "cells TEXT", // the input's own cells, where the item has lost their form
    "made_from TEXT" // the item as it was when its result or steps were made, if it has changed since
  ],
  results: [
    "outdated INTEGER" // set on a success that is to be made again
  ]
}

const addedTables = (schema: "journal" | "temp"): string => `
  CREATE TABLE ${schema}.steps (
    id INTEGER NOT NULL,           -- the item's
    name TEXT NOT NULL,
    began INTEGER NOT NULL,        -- how many of the item's steps had ended by then
    ended INTEGER NOT NULL,
    within TEXT,                   -- the step whose body started it
    millis REAL NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (id, name)
  );
  CREATE TABLE ${schema}.counts (name TEXT PRIMARY KEY, total REAL NOT NULL);
  CREATE TABLE ${schema}.limits (
    run INTEGER NOT NULL,
    at INTEGER NOT NULL,
    concurrency INTEGER NOT NULL,  -- the adaptive limit from then on
    per_second REAL,
    pause TEXT                     -- its reason
  );`

const toFormat2 = `
  ${Object.entries(addedColumns)
    .flatMap(([table, columns]) => columns.map((column) => `ALTER TABLE journal.${table} ADD COLUMN ${column};`))
    .join("")}
  ${addedTables("journal")}
  PRAGMA journal.user_version = 2;`

/** Whose journal it is. */
export interface Identity {
  readonly id: string
  readonly name: string
  readonly version: string
}

export const create = (connection: Connection, { id, name, version }: Identity): void =>
  connection.transaction(() => {
    connection.exec(`${format1}${toFormat2}`)
    connection.run("INSERT INTO job (id, name, version, indexed) VALUES (?, ?, ?, 0)", id, name, version)
  })

const formatOf = (connection: Connection): number => connection.value("PRAGMA journal.user_version")

/** Brings an older journal to today's format. It is one transaction, so a kill leaves the one format or the other. */
export const migrate = (connection: Connection): void => {
  if (formatOf(connection) === 1) connection.transaction(() => connection.exec(toFormat2))
}

/** Lets today's queries read an older journal, which stays as it is. */
export const viewAsCurrent = (connection: Connection): void => {
  if (formatOf(connection) !== 1) return
  for (const [table, columns] of Object.entries(addedColumns)) {
    const nulls = columns.map((column) => `NULL AS ${column.split(" ")[0]}`)
    connection.exec(`CREATE TEMP VIEW ${table} AS SELECT ${nulls.join()}, * FROM journal.${table}`)
  }
  connection.exec(addedTables("temp"))
}

const isEmpty = (connection: Connection): boolean =>
  connection.value("SELECT count(*) FROM journal.sqlite_master") === 0

/** Reads whose journal it is, or undefined for a database that is still empty. Throws if we cannot use it. */
export const identify = (connection: Connection, path: string): Identity | undefined => {
  if (connection.value("PRAGMA journal.application_id") !== applicationId) {
    if (isEmpty(connection)) return undefined
    const message = `${path} is a database of some other program, not a journal. Name another file.`
    throw new JournalError({ reason: "corrupt", path, message })
  }
  const found = formatOf(connection)
  if (found > format) {
    const message = `the journal ${path} has format ${found}, and this Taskwright reads up to ${format}. Upgrade to the newer Taskwright, or start again with --fresh.`
    throw new JournalError({ reason: "newerFormat", path, message })
  }
  const [identity] = connection.json<Array<Identity>>(
    "SELECT json_group_array(json_object('id', id, 'name', name, 'version', version)) FROM job"
  )
  if (identity === undefined) throw corrupt(path, "it names no job")
  return identity
}

/** A run that was killed early has left all that it wrote, the header too, in the log. */
const isJournalInLog = (path: string): boolean => {
  if (!existsSync(`${path}-wal`)) return false
  const connection = new Connection(path, "mode=ro", 0)
  try {
    return connection.value("PRAGMA journal.application_id") === applicationId || isEmpty(connection)
  } finally {
    connection.close()
  }
}

/** Whether `fresh` may delete the file: a journal by its header, or a `.db` file that is no database at all. */
export const isDiscardable = (path: string): boolean => {
  const header = Buffer.alloc(100)
  const file = openSync(path, "r")
  try {
    if (readSync(file, header) === 0) return true
  } finally {
    closeSync(file)
  }
  const isDatabase = header.toString("latin1", 0, 15) === "SQLite format 3"
  return isDatabase ? header.readUInt32BE(68) === applicationId || isJournalInLog(path) : path.endsWith(".db")
}
