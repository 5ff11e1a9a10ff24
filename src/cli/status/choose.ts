import * as Effect from "effect/Effect"
import { existsSync, statSync } from "node:fs"
import { JournalError } from "../../batch/errors.js"
import { defaultFolder, defaultJournals, defaultPath } from "../../batch/kernel.js"
import { complain } from "../terminal.js"

/** The journal that an argument means: a file, a job's name, or with none the one that was written last. */
export const chooseJournal = (given: string | undefined): Effect.Effect<string, JournalError> =>
  Effect.suspend(() => {
    if (given !== undefined) {
      const isName = existsSync(defaultPath(given)) && !(existsSync(given) && statSync(given).isFile())
      return Effect.succeed(isName ? defaultPath(given) : given)
    }
    const [latest, ...others] = defaultJournals()
    if (latest === undefined) {
      const message = `there is no journal in ${defaultFolder} here. Name one, or go to the folder where the batch ran.`
      return Effect.fail(new JournalError({ reason: "missing", path: defaultFolder, message }))
    }
    if (others.length > 0) complain(`using ${latest}, the latest of ${others.length + 1} journals in ${defaultFolder}.`)
    return Effect.succeed(latest)
  })
