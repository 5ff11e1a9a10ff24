import type { FileSystem } from "@effect/platform/FileSystem"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { printable } from "../../../shared/text.js"
import { describeFileError, isMissing } from "../files.js"
import type { Settings } from "../settings.js"
import { hasCredentials } from "./redirects.js"

const version = 1

interface Success {
  readonly status: number
  /** An ISO date. */
  readonly checkedAt: string
}

/** The web links that worked lately. */
interface Cache {
  readonly has: (url: URL) => boolean
  readonly add: (url: URL, status: number) => void
}

const entriesIn = (bytes: Uint8Array): Array<[string, Success]> | undefined => {
  try {
    const stored = JSON.parse(new TextDecoder().decode(bytes)) as { version: unknown; links: Record<string, Success> }
    return stored.version === version ? Object.entries(stored.links) : undefined
  } catch {
    return undefined
  }
}

/** Loads the cache, and saves it when the scope closes, also after an interruption. Its troubles are only warnings. */
export const openCache = (fs: FileSystem, { cache, accepts }: Settings): Effect.Effect<Cache, never, Scope.Scope> =>
  Effect.gen(function* () {
    if (cache === undefined) return { has: () => false, add: () => {} }
    const { path, maxAgeMillis } = cache
    const warn = (problem: string): Effect.Effect<void> => Effect.logWarning(printable(`${path}: ${problem}.`))
    const now = yield* Clock.currentTimeMillis
    const checkedAt = new Date(now).toISOString()

    const bytes = yield* Effect.either(fs.readFile(path))
    const stored = Either.isRight(bytes) ? entriesIn(bytes.right) : []
    if (stored === undefined) yield* warn(`not a link cache of version ${version}, so it is started afresh`)
    if (Either.isLeft(bytes) && !isMissing(bytes.left))
      yield* warn(`cannot read the cache: ${describeFileError(bytes.left)}`)
    const successes = new Map(
      stored?.filter(([, success]) => {
        const age = now - Date.parse(success?.checkedAt)
        return age >= 0 && age < maxAgeMillis
      })
    )

    yield* Effect.addFinalizer(() => {
      const links = Object.fromEntries([...successes].sort(([a], [b]) => (a < b ? -1 : 1)))
      // Written beside and renamed, so that another run never reads half a file.
      const draft = `${path}.${crypto.randomUUID()}.tmp`
      return fs.writeFileString(draft, `${JSON.stringify({ version, links }, undefined, 2)}\n`).pipe(
        Effect.zipRight(fs.rename(draft, path)),
        Effect.catchAll((error) =>
          Effect.zipRight(Effect.ignore(fs.remove(draft)), warn(`cannot save the cache: ${describeFileError(error)}`))
        )
      )
    })
    return {
      // A status that only an earlier run accepted is no success now.
      has: (url: URL) => accepts(successes.get(url.href)?.status ?? 0),
      add: (url: URL, status: number) => void (hasCredentials(url) || successes.set(url.href, { status, checkedAt }))
    }
  })
