import type { File } from "@effect/platform/FileSystem"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { dirname, join } from "node:path"
import { describeFileError, isMissing } from "../files.js"
import { memoize } from "../memoize.js"
import { nearest } from "../suggest.js"
import type { Workspace } from "../workspace.js"

export interface Located {
  readonly path: string
  readonly type: File.Type
}

/** Why a path leads nowhere. `names` is the path corrected, if some file is near. */
interface NotFound {
  readonly reason: string
  readonly names?: ReadonlyArray<string>
}

/** Follows `names` down from the folder `base`, minding letter case on every system. */
export type Lookup = (base: string, names: ReadonlyArray<string>) => Effect.Effect<Located | NotFound>

/** `documents` are those being checked, by absolute path. They need not be on disk. */
export const makeLookup = ({ fs }: Workspace, documents: ReadonlyMap<string, unknown>): Effect.Effect<Lookup> =>
  Effect.gen(function* () {
    // Names are looked up in listings, so that a file system that ignores case cannot hide a mistake. macOS may list
    // an accented name in another normal form than the one typed.
    const listing = yield* memoize((folder) =>
      Effect.either(
        Effect.map(fs.readDirectory(folder), (names) => new Map(names.map((name) => [name.normalize(), name])))
      )
    )
    const follow: Lookup = (base, wanted) =>
      Effect.gen(function* () {
        const names = [...wanted]
        let path = base
        let reason: string | undefined
        for (const [index, name] of wanted.entries()) {
          if (name === "..") {
            path = dirname(path)
            continue
          }
          const listed = yield* listing(path)
          if (Either.isLeft(listed)) return { reason: describeFileError(listed.left) }
          let actual = listed.right.get(name.normalize())
          if (actual === undefined) {
            actual = nearest(name, listed.right.values())
            const isCase = actual?.normalize().toLowerCase() === name.normalize().toLowerCase()
            if (!isCase || reason === undefined) reason = isCase ? "wrong letter case" : "no such file or folder"
            if (actual === undefined) return { reason }
            names[index] = actual
          }
          path = join(path, actual)
        }
        if (reason !== undefined) return { reason, names }
        if (documents.has(path)) return { path, type: "File" }
        const entry = yield* Effect.either(fs.stat(path))
        if (Either.isRight(entry)) return { path, type: entry.right.type }
        return { reason: isMissing(entry.left) ? "a symbolic link to nothing" : describeFileError(entry.left) }
      })
    const followOnce = yield* memoize((key) => {
      const [base, ...names] = key.split("\0")
      return Effect.map(follow(base!, names), (end): Located | NotFound => {
        const path = join(base!, ...names)
        return "reason" in end && end.reason !== "wrong letter case" && documents.has(path)
          ? { path, type: "File" }
          : end
      })
    })
    return (base, names) => followOnce([base, ...names].join("\0"))
  })
