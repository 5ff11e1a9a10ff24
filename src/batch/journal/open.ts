import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { randomUUID } from "node:crypto"
import { accessSync, constants, existsSync, mkdirSync, realpathSync, rmSync, statSync } from "node:fs"
import { dirname, resolve } from "node:path"
import { describeValue } from "../../shared/describe.js"
import { JournalError } from "../errors.js"
import type { Job } from "../job/model.js"
import { create, identify, type Identity, isDiscardable } from "./format.js"
import { lock } from "./lock.js"
import { codeOf, Connection, corrupt, onJournal } from "./sqlite.js"

/** A journal that is open. */
export interface OpenJournal extends Identity {
  readonly connection: Connection
  /** As the user gave it, for messages. */
  readonly path: string
}

const waitMillis = 5000
const cache = "PRAGMA journal.cache_size = -4096"

const whileInScope = (path: string, open: () => Connection): Effect.Effect<Connection, JournalError, Scope.Scope> =>
  // Closing only folds the log into the file. If the disk refuses that, the log stays, and nothing is lost.
  Effect.acquireRelease(onJournal(path, open), (connection) => Effect.ignore(Effect.try(() => connection.close())))

/** Every name of one file must lead to the same lock. */
export const realPathOf = (path: string): string => (existsSync(path) ? realpathSync(path) : resolve(path))

const refuseNonFile = (path: string): void => {
  if (statSync(path, { throwIfNoEntry: false })?.isFile() !== false) return
  throw new JournalError({ reason: "unwritable", path, message: `the journal ${path} is not a file. Name a file.` })
}

const discard = (file: string, path: string): void => {
  if (existsSync(file) && !isDiscardable(file)) {
    const message = `${path} does not look like a journal, so --fresh will not delete it. Remove it, or name another file.`
    throw new JournalError({ reason: "corrupt", path, message })
  }
  // The file goes first: a log with no database is ignored, whereas a database without its log has lost commits.
  for (const suffix of ["", "-wal", "-shm"]) rmSync(`${file}${suffix}`, { force: true })
}

const label = ({ name, version }: Job | Identity): string =>
  `${describeValue(name)}${version === "" ? " with no version" : ` version ${describeValue(version)}`}`

const adopt = (connection: Connection, path: string, job: Job): Identity => {
  const found = identify(connection, path)
  if (found !== undefined && (found.name !== job.name || found.version !== job.version)) {
    const message = `the journal ${path} belongs to the job ${label(found)}, not ${label(job)}. Discard its results with --fresh, or name another with --journal.`
    throw new JournalError({ reason: "otherJob", path, message })
  }
  connection.exec(cache)
  // Before anything is written, which would spread the damage.
  const verdict = connection.value<string>("PRAGMA journal.quick_check(1)")
  if (verdict !== "ok") throw corrupt(path, verdict.split("\n").at(-1)!)
  connection.exec("PRAGMA journal.journal_mode = WAL; PRAGMA journal.synchronous = NORMAL")
  connection.exec("PRAGMA wal_autocheckpoint = 4000")
  if (found !== undefined) return found
  const identity = { id: randomUUID(), name: job.name, version: job.version }
  create(connection, identity)
  return identity
}

/** Locks and opens the job's journal, making it if need be. With no `path` it is a temporary one. */
export const openForRun = (
  job: Job,
  path: string | undefined,
  fresh: boolean
): Effect.Effect<OpenJournal, JournalError, Scope.Scope> =>
  Effect.gen(function* () {
    const shown = path ?? "in the temporary folder"
    let file: string | undefined
    if (path !== undefined) {
      yield* whileInScope(path, () => {
        refuseNonFile(path)
        mkdirSync(dirname(resolve(path)), { recursive: true })
        file = realPathOf(path)
        if (existsSync(file)) accessSync(file, constants.R_OK | constants.W_OK)
        return lock(file)
      })
      if (fresh) yield* onJournal(path, () => discard(file!, path))
    }
    const connection = yield* whileInScope(shown, () => new Connection(file, "mode=rwc", waitMillis))
    return { connection, path: shown, ...(yield* onJournal(shown, () => adopt(connection, shown, job))) }
  })

const connectReader = (path: string): Connection => {
  if (!existsSync(path)) throw new JournalError({ reason: "missing", path, message: `there is no journal ${path}.` })
  refuseNonFile(path)
  accessSync(path, constants.R_OK)
  try {
    // Not "mode=ro", with which SQLite would leave its two side files behind.
    return new Connection(path, "mode=rw", waitMillis)
  } catch (error) {
    // In a folder that cannot be written, a journal with no log has no writer either.
    if (!/^SQLITE_(CANTOPEN|READONLY)/.test(codeOf(error)) || existsSync(`${path}-wal`)) throw error
    return new Connection(path, "immutable=1", 0)
  }
}

/** Opens a journal to look at it, which a run in progress allows. */
export const openToRead = (path: string): Effect.Effect<OpenJournal, JournalError, Scope.Scope> =>
  Effect.flatMap(
    whileInScope(path, () => connectReader(path)),
    (connection) =>
      onJournal(path, () => {
        const identity = identify(connection, path)
        if (identity !== undefined) return { connection, path, ...identity }
        throw new JournalError({ reason: "missing", path, message: `the journal ${path} is still empty.` })
      })
  )
