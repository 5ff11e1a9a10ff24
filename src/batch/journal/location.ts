import * as Effect from "effect/Effect"
import { hash } from "node:crypto"
import { existsSync, readdirSync, statSync } from "node:fs"
import { join, relative } from "node:path"
import { JournalError } from "../errors.js"
import { openToRead } from "./open.js"
import { otherNamesake, type Owner } from "./owner.js"
import { onJournal } from "./sqlite.js"

const defaultFolder = ".taskwright"

/** A name that is no safe file name gets a hash, to stay distinct. */
const pathForName = (name: string): string => {
  const safe = name.replace(/[^\p{L}\p{N}_. -]+|^\.+/gu, "_").slice(0, 60)
  return join(defaultFolder, `${safe === name ? name : `${safe}-${hash("sha256", name).slice(0, 8)}`}.db`)
}

/** Where a job's journal is unless the caller says: under its name, or its file's path if another file has that name. */
export const defaultPath = (owner: Owner): Effect.Effect<string> =>
  Effect.gen(function* () {
    const byName = pathForName(owner.name)
    if (owner.namesake === undefined) return byName
    const byPlace = pathForName(relative(".", owner.namesake.file))
    if (existsSync(byPlace)) return byPlace
    const other = yield* openToRead(byName).pipe(
      Effect.flatMap(({ connection, file }) => onJournal(byName, () => otherNamesake(connection, file!, owner))),
      Effect.scoped,
      // Opening it for the run words what is wrong with it.
      Effect.orElseSucceed(() => undefined)
    )
    return other === undefined ? byName : byPlace
  })

const writtenAt = (journal: string): number =>
  Math.max(...[journal, `${journal}-wal`].map((file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0))

/** The journals in the default folder, the one written last first. */
const defaultJournals = (): Array<string> =>
  (statSync(defaultFolder, { throwIfNoEntry: false })?.isDirectory() === true ? readdirSync(defaultFolder) : [])
    .filter((name) => name.endsWith(".db"))
    .map((name) => join(defaultFolder, name))
    .sort((a, b) => writtenAt(b) - writtenAt(a))

/** The journal that `given` means: a file, a job's name, or by default the one that was written last. */
export const findJournal = (given: string | undefined): Effect.Effect<string, JournalError> =>
  Effect.suspend(() => {
    if (given !== undefined) {
      const isName = existsSync(pathForName(given)) && !(existsSync(given) && statSync(given).isFile())
      return Effect.succeed(isName ? pathForName(given) : given)
    }
    const [latest, ...others] = defaultJournals()
    if (latest === undefined) {
      const message = `there is no journal in ${defaultFolder} here. Name one, or go to the folder where the batch ran.`
      return Effect.fail(new JournalError({ reason: "missing", path: defaultFolder, message }))
    }
    const notice = Effect.logInfo(`Using ${latest}, the latest of ${others.length + 1} journals in ${defaultFolder}.`)
    return Effect.as(others.length > 0 ? notice : Effect.void, latest)
  })
