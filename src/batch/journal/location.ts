import { hash } from "node:crypto"
import { readdirSync, statSync } from "node:fs"
import { join } from "node:path"

export const defaultFolder = ".taskwright"

/** Where a job's journal is unless the caller says. A name that is no safe file name gets a hash, to stay distinct. */
export const defaultPath = (name: string): string => {
  const safe = name.replace(/[^\p{L}\p{N}_. -]+|^\.+/gu, "_").slice(0, 60)
  return join(defaultFolder, `${safe === name ? name : `${safe}-${hash("sha256", name).slice(0, 8)}`}.db`)
}

const writtenAt = (journal: string): number =>
  Math.max(...[journal, `${journal}-wal`].map((file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0))

/** The journals in the default folder, the one written last first. */
export const defaultJournals = (): Array<string> =>
  (statSync(defaultFolder, { throwIfNoEntry: false })?.isDirectory() === true ? readdirSync(defaultFolder) : [])
    .filter((name) => name.endsWith(".db"))
    .map((name) => join(defaultFolder, name))
    .sort((a, b) => writtenAt(b) - writtenAt(a))
