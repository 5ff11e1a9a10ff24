import type { FileSystem } from "@effect/platform/FileSystem"
import * as Effect from "effect/Effect"
import ignore, { type Ignore } from "ignore"
import { join } from "node:path"
import { optionalText } from "./files.js"
import { pathFrom } from "./workspace.js"

/** The ignore files in force in a folder, outermost first. */
export type Rules = ReadonlyArray<{ readonly folder: string; readonly patterns: Ignore }>

const test = ({ folder, patterns }: Rules[number], path: string, isFolder: boolean): ReturnType<Ignore["test"]> =>
  patterns.test(pathFrom(folder, path) + (isFolder ? "/" : ""))

/** As in git, the innermost file that speaks of a path decides. */
export const isIgnored = (rules: Rules, path: string, isFolder: boolean): boolean =>
  rules.map((one) => test(one, path, isFolder)).findLast((says) => says.ignored || says.unignored)?.ignored ?? false

/**
 * The rules inside `folder`. A file that ignores the folder itself has been overruled, or it would not be entered, and is
 * dropped unless `keepsIgnored`.
 */
export const enter = (
  fs: FileSystem,
  outer: Rules,
  folder: string,
  keepsIgnored: boolean = false
): Effect.Effect<Rules> =>
  Effect.gen(function* () {
    const rules = outer.filter((one) => keepsIgnored || !test(one, folder, true).ignored)
    for (const name of [".git/info/exclude", ".gitignore"]) {
      const text = yield* optionalText(fs, join(folder, name))
      if (text === undefined) continue
      const patterns = ignore({ ignorecase: false, allowRelativePaths: true }).add(text)
      rules.push({ folder, patterns })
    }
    return rules
  })

/** The rules inside `folder`, gathered from `top` down. If it is not under `top`, only its own. */
export const rulesDownTo = (
  fs: FileSystem,
  top: string,
  folder: string,
  { keepsIgnored = false }: { readonly keepsIgnored?: boolean } = {}
): Effect.Effect<Rules> =>
  Effect.gen(function* () {
    const names = pathFrom(top, folder).split("/").filter(Boolean)
    if (names[0] === ".." || join(top, ...names) !== folder) return yield* enter(fs, [], folder)
    let rules = yield* enter(fs, [], top)
    for (const depth of names.keys())
      rules = yield* enter(fs, rules, join(top, ...names.slice(0, depth + 1)), keepsIgnored)
    return rules
  })
