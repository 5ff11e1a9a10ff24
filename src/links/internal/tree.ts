import * as Effect from "effect/Effect"
import { dirname, join, relative, sep } from "node:path"
import * as SingleFlight from "../../core/SingleFlight.js"
import type { Files } from "./io.js"

/** Makes `load` run once for each key, however many ask and whenever. */
export const once = <A>(load: (key: string) => Effect.Effect<A>): Effect.Effect<(key: string) => Effect.Effect<A>> =>
  Effect.map(
    SingleFlight.make<string, A>({ timeToLive: Infinity, capacity: "unbounded" }),
    (flights) => (key) =>
      flights.run(
        key,
        Effect.suspend(() => load(key))
      )
  )

/** The way from one path to another, with forward slashes. */
export const pathFrom = (from: string, to: string): string => relative(from, to).replaceAll(sep, "/")

/** The nearest folder at or above `folder` that holds `.git`. */
export type GitRoot = (folder: string) => Effect.Effect<string | undefined>

export const gitRoots = (files: Files): Effect.Effect<GitRoot> =>
  Effect.gen(function* () {
    const rootOf: GitRoot = yield* once((folder) =>
      Effect.matchEffect(files.stat(join(folder, ".git")), {
        onSuccess: () => Effect.succeed(folder),
        onFailure: () => (dirname(folder) === folder ? Effect.succeed(undefined) : rootOf(dirname(folder)))
      })
    )
    return rootOf
  })
