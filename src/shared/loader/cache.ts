import { createHash, randomUUID } from "node:crypto"
import * as fs from "node:fs"
import { homedir, tmpdir } from "node:os"
import { join } from "node:path"

const keptForMillis = 7 * 24 * 3600 * 1000

/** Compiled code is run, so it is only ever kept in a folder that nobody else can write to. */
const privateFolderIn = (parent: string): string | undefined => {
  const user = process.getuid?.()
  const folder = join(parent, `taskwright-compiled-${user ?? "user"}`)
  try {
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 })
    fs.accessSync(folder, fs.constants.W_OK)
    const stats = fs.lstatSync(folder)
    const isPrivate = user === undefined || (stats.isDirectory() && stats.uid === user && (stats.mode & 0o022) === 0)
    return isPrivate ? fs.realpathSync(folder) : undefined
  } catch {
    return undefined
  }
}

let chosen: string | undefined

const folder = (): string => {
  // A container with a read-only disk still has /dev/shm.
  chosen ??= privateFolderIn(tmpdir()) ?? privateFolderIn(join(homedir(), ".cache")) ?? privateFolderIn("/dev/shm")
  if (chosen !== undefined) return chosen
  throw new Error(`compiled code cannot be kept privately in ${tmpdir()}. Set TMPDIR to a folder of your own.`)
}

/** Names a file by all that decides its content, so that no file in the cache ever changes. */
export const digest = (...parts: ReadonlyArray<unknown>): string =>
  createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 24)

/** Where the cache keeps the file `name`. */
export const cachePath = (name: string): string => join(folder(), name)

let isPruned = false

const prune = (): void => {
  isPruned = true
  for (const path of fs.readdirSync(folder()).map(cachePath)) {
    const stats = fs.statSync(path, { throwIfNoEntry: false })
    if (stats?.isFile() && Date.now() - stats.mtimeMs > keptForMillis) fs.rmSync(path, { force: true })
  }
}

/** Makes sure that the cache has the file at `path`, whole, and keeps it for another week. */
export const keep = (path: string, content: () => string): void => {
  try {
    fs.utimesSync(path, new Date(), new Date())
  } catch {
    // The system may have cleared its temporary files since this process began.
    if (!fs.existsSync(folder())) privateFolderIn(join(folder(), ".."))
    if (!isPruned) prune()
    const draft = `${path}.${randomUUID()}`
    fs.writeFileSync(draft, content())
    fs.renameSync(draft, path)
  }
}
