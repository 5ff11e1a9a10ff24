import { FileSystem } from "@effect/platform/FileSystem"
import * as Effect from "effect/Effect"
import { dirname, join, relative, sep } from "node:path"
import { typeAt } from "./files.js"
import { memoize } from "./memoize.js"
import type { Settings } from "./settings.js"

/** What every part of one check shares. */
export interface Workspace {
  readonly fs: FileSystem
  readonly settings: Settings
  /** The nearest folder at or above `folder` that holds `.git`. */
  readonly gitRoot: (folder: string) => Effect.Effect<string | undefined>
}

/** The way from one path to another, with forward slashes. */
export const pathFrom = (from: string, to: string): string => relative(from, to).replaceAll(sep, "/")

/** A workspace on the caller's file system. */
export const makeWorkspace = (settings: Settings): Effect.Effect<Workspace, never, FileSystem> =>
  Effect.gen(function* () {
    const fs = yield* FileSystem
    const gitRoot: Workspace["gitRoot"] = yield* memoize((folder) =>
      Effect.flatMap(typeAt(fs, join(folder, ".git")), (type) => {
        if (type !== undefined) return Effect.succeed(folder)
        return dirname(folder) === folder ? Effect.succeed(undefined) : gitRoot(dirname(folder))
      })
    )
    return { fs, settings, gitRoot }
  })
