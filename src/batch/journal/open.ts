import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { randomUUID } from "node:crypto"
import { accessSync, closeSync, constants, existsSync, lstatSync, mkdirSync } from "node:fs"
import { openSync, readlinkSync, realpathSync, rmSync, statSync } from "node:fs"
import { basename, dirname, join, resolve } from "node:path"
import { JournalError } from "../errors.js"
import { create, identify, type Identity, isDiscardable, migrate, viewAsCurrent } from "./format.js"
import { isLocked, isLockedByInode, lockByInode, lockByName } from "./lock.js"
import { claim, type Owner, refuseOtherJob } from "./owner.js"
import { codeOf, Connection, corrupt, inUse, onJournal } from "./sqlite.js"

/** A journal that is open. */
export interface OpenJournal extends Identity {
  readonly connection: Connection
  /** As the user gave it, for messages. */
  readonly path: string
  /** With its links followed. Undefined for a temporary journal. */
  readonly file: string | undefined
  /** Whether some other run was alive on it when it was opened. */
  readonly isRunning: boolean
}

const waitMillis = 5000
const mostLinks = 40

const whileInScope = (path: string, open: () => Connection): Effect.Effect<Connection, JournalError, Scope.Scope> =>
  // Closing only folds the log into the file. If the disk refuses that, the log stays, and nothing is lost.
  Effect.acquireRelease(onJournal(path, open), (connection) => Effect.ignore(Effect.try(() => connection.close())))

/** Where the file is or will be, even through a link that leads nowhere yet. Its folder must exist. */
const realPathOf = (path: string, links: number = 0): string => {
  const file = join(realpathSync(dirname(resolve(path))), basename(path))
  const isLink = lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink() === true
  return isLink && links < mostLinks ? realPathOf(resolve(dirname(file), readlinkSync(file)), links + 1) : file
}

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

/** Locks the journal, leaves a file there to open, and gives its real path. */
const acquire = (path: string, fresh: boolean): Effect.Effect<string, JournalError, Scope.Scope> =>
  Effect.gen(function* () {
    const file = yield* onJournal(path, () => {
      refuseNonFile(path)
      mkdirSync(dirname(resolve(path)), { recursive: true })
      if (existsSync(path)) accessSync(path, constants.R_OK | constants.W_OK)
      return realPathOf(path)
    })
    yield* lockByName(file, path)
    if (fresh && (yield* isLockedByInode(file))) return yield* inUse(path)
    yield* onJournal(path, () => {
      if (fresh) discard(file, path)
      if (!existsSync(file)) closeSync(openSync(file, "a", 0o644))
    })
    yield* lockByInode(file, path)
    return file
  })

const adopt = (connection: Connection, path: string, file: string | undefined, owner: Owner): Identity => {
  const found = identify(connection, path)
  if (found !== undefined) refuseOtherJob(path, found, owner)
  connection.exec("PRAGMA journal.cache_size = -4096")
  // Before anything is written, which would spread the damage.
  const verdict = connection.value<string>("PRAGMA journal.quick_check(1)")
  if (verdict !== "ok") throw corrupt(path, verdict.split("\n").at(-1)!)
  connection.exec("PRAGMA journal.journal_mode = WAL; PRAGMA journal.synchronous = NORMAL")
  connection.exec("PRAGMA wal_autocheckpoint = 4000")
  const identity = found ?? { id: randomUUID(), name: owner.name, version: owner.version }
  if (found === undefined) create(connection, identity)
  else migrate(connection)
  if (file !== undefined) claim(connection, path, file, owner)
  return identity
}

/** Locks and opens the job's journal, making it if need be. With no `path` it is a temporary one. */
export const openForRun = (
  owner: Owner,
  path: string | undefined,
  fresh: boolean
): Effect.Effect<OpenJournal, JournalError, Scope.Scope> =>
  Effect.gen(function* () {
    const shown = path ?? "in the temporary folder"
    const file = path === undefined ? undefined : yield* acquire(path, fresh)
    const connection = yield* whileInScope(shown, () => new Connection(file, "mode=rwc", waitMillis))
    const identity = yield* onJournal(shown, () => adopt(connection, shown, file, owner))
    return { connection, path: shown, file, isRunning: false, ...identity }
  })

/**
 * A reader that could write would fold the log into the journal and delete it, or rebuild the log's index, whenever a
 * live run has lost its POSIX locks. So it gets the least access with which the journal opens.
 */
const connectReader = (file: string, isRunning: boolean): Connection => {
  const hasLog = existsSync(`${file}-wal`)
  const isRefused = (error: unknown): boolean => /^SQLITE_(CANTOPEN|READONLY)/.test(codeOf(error))
  try {
    if (isRunning && hasLog) return new Connection(file, "mode=ro&readonly_shm=1", waitMillis)
  } catch (error) {
    if (!isRefused(error)) throw error
  }
  try {
    return new Connection(file, "mode=ro", waitMillis)
  } catch (error) {
    // In a folder that cannot be written, a journal with no log has no writer either.
    if (!isRefused(error) || hasLog) throw error
    return new Connection(file, "immutable=1", 0)
  }
}

/** A reader leaves SQLite's two side files behind. With no run alive, one that may write folds them away. */
const removeSideFiles = (file: string): Effect.Effect<void> =>
  Effect.flatMap(isLocked(file), (isRunning) =>
    Effect.ignore(
      Effect.try(() => isRunning || !existsSync(`${file}-wal`) || new Connection(file, "mode=rw", 0).close())
    )
  )

/** Opens a journal to look at it, which a run in progress allows. */
export const openToRead = (path: string): Effect.Effect<OpenJournal, JournalError, Scope.Scope> =>
  Effect.gen(function* () {
    const file = yield* onJournal(path, () => {
      if (!existsSync(path))
        throw new JournalError({ reason: "missing", path, message: `there is no journal ${path}.` })
      refuseNonFile(path)
      accessSync(path, constants.R_OK)
      return realPathOf(path)
    })
    const isRunning = yield* isLocked(file)
    yield* Effect.addFinalizer(() => removeSideFiles(file))
    const connection = yield* whileInScope(path, () => connectReader(file, isRunning))
    return yield* onJournal(path, () => {
      const identity = identify(connection, path)
      if (identity === undefined) {
        throw new JournalError({ reason: "missing", path, message: `the journal ${path} is still empty.` })
      }
      viewAsCurrent(connection)
      return { connection, path, file, isRunning, ...identity }
    })
  })
