import * as Effect from "effect/Effect"
import { isRecord } from "effect/Predicate"
import { printable } from "../../../shared/text.js"
import { readText } from "../documents.js"
import { pathFrom, type Workspace } from "../workspace.js"

/** Stands for a value that only running the config file would show. */
export const computed: unique symbol = Symbol("computed")

/** The key that marks an object into which a computed one was spread. */
export const spread = "..."

/** Why a missing page may exist all the same. */
export const computedDoubt = "the site's config cannot be read in full without running it"

/** The value down a path of keys: undefined if it is not set, and `computed` if that cannot be told. */
export const field = (data: unknown, ...keys: ReadonlyArray<string>): unknown =>
  keys.reduce((value, key) => {
    if (!isRecord(value)) return value === computed ? computed : undefined
    return Object.hasOwn(value, key) ? value[key] : value[spread]
  }, data)

export const asText = (value: unknown): string | undefined =>
  typeof value === "string" || typeof value === "number" ? String(value) : undefined

export const asList = (value: unknown): ReadonlyArray<unknown> => (Array.isArray(value) ? value : [])

export const asEntries = (value: unknown): Array<[string, unknown]> => (isRecord(value) ? Object.entries(value) : [])

/** A config file as data. One that cannot be parsed is a warning, and all its values count as computed. */
export const readConfig = <A>(
  workspace: Workspace,
  file: string | undefined,
  parse: (text: string) => A
): Effect.Effect<A | typeof computed | undefined> =>
  file === undefined
    ? Effect.succeed(undefined)
    : readText(workspace, file).pipe(
        Effect.tryMap({ try: parse, catch: (error) => ({ reason: (error as Error).message.split("\n")[0]! }) }),
        Effect.catchAll(({ reason }) => {
          const name = pathFrom(workspace.settings.cwd, file)
          const warning = `${name}: cannot read it, so links to missing pages are only unverified: ${reason}`
          return Effect.as(Effect.logWarning(printable(warning)), computed)
        })
      )
