import { closeSync, openSync, readSync } from "node:fs"
import { JournalError } from "../errors.js"
import { type Connection, corrupt } from "./sqlite.js"

/** "TWRT", in the header of every journal. */
const applicationId = 0x54_57_52_54
const format = 1

// Items, keys, values and errors are all JSON text. Times are milliseconds since 1970.
const tables = `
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
  PRAGMA journal.application_id = ${applicationId};
  PRAGMA journal.user_version = ${format};`

/** Whose journal it is. */
export interface Identity {
  readonly id: string
  readonly name: string
  readonly version: string
}

export const create = (connection: Connection, { id, name, version }: Identity): void =>
  connection.transaction(() => {
    connection.exec(tables)
    connection.run("INSERT INTO job VALUES (?, ?, ?, 0)", id, name, version)
  })

/** Reads whose journal it is, or undefined for a database that is still empty. Throws if we cannot use it. */
export const identify = (connection: Connection, path: string): Identity | undefined => {
  if (connection.value("PRAGMA journal.application_id") !== applicationId) {
    if (connection.value("SELECT count(*) FROM journal.sqlite_master") === 0) return undefined
    const message = `${path} is a database of some other program, not a journal. Name another file.`
    throw new JournalError({ reason: "corrupt", path, message })
  }
  const found = connection.value<number>("PRAGMA journal.user_version")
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
  return isDatabase ? header.readUInt32BE(68) === applicationId : path.endsWith(".db")
}
