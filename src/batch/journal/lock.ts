import { existsSync } from "node:fs"
import { codeOf, Connection } from "./sqlite.js"

// The lock is SQLite's own, on an empty file beside the journal. The system drops it when its process dies, so unlike a
// file holding a process id it is never stale; and unlike a lock on the journal itself, it lets readers in.

/** Long enough to outlast a glance by `isLocked`. */
const waitMillis = 250

/** Takes the journal's lock, which closing the connection gives up. Throws SQLITE_BUSY if another run has it. */
export const lock = (journal: string): Connection => {
  const connection = new Connection(`${journal}.lock`, "mode=rwc", waitMillis)
  try {
    connection.exec("PRAGMA journal.journal_mode = MEMORY; BEGIN EXCLUSIVE")
    return connection
  } catch (error) {
    connection.close()
    throw error
  }
}

/** Whether a run is alive on the journal. */
export const isLocked = (journal: string): boolean => {
  if (!existsSync(`${journal}.lock`)) return false
  try {
    new Connection(`${journal}.lock`, "mode=rw", 0).close()
    return false
  } catch (error) {
    return codeOf(error) === "SQLITE_BUSY"
  }
}
