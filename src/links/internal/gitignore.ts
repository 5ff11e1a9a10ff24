import * as Effect from "effect/Effect"
import ignore, { type Ignore } from "ignore"
import { join } from "node:path"
import type { Files } from "./io.js"
import { pathFrom } from "./tree.js"

/** The ignore files in force in a folder, outermost first. */
export type Rules = ReadonlyArray<{ readonly folder: string; readonly patterns: Ignore }>

const test = ({ folder, patterns }: Rules[number], path: string, isFolder: boolean): ReturnType<Ignore["test"]> =>
  patterns.test(pathFrom(folder, path) + (isFolder ? "/" : ""))

/** As in git, the innermost file that speaks of a path decides. */
export const isIgnored = (rules: Rules, path: string, isFolder: boolean): boolean =>
  rules.map((one) => test(one, path, isFolder)).findLast((says) => says.ignored || says.unignored)?.ignored ?? false

/** The rules inside `folder`. A file that ignores the folder itself has been overruled, or it would not be entered. */
export const enter = (files: Files, outer: Rules, folder: string): Effect.Effect<Rules> =>
  Effect.gen(function* () {
    const rules = outer.filter((one) => !test(one, folder, true).ignored)
    for (const name of [".git/info/exclude", ".gitignore"]) {
      const bytes = yield* Effect.orElseSucceed(files.read(join(folder, name)), () => undefined)
      if (bytes === undefined) continue
      const patterns = ignore({ ignorecase: false, allowRelativePaths: true }).add(new TextDecoder().decode(bytes))
      rules.push({ folder, patterns })
    }
    return rules
  })

/** The rules inside `folder`, gathered from `top` down. If it is not under `top`, only its own. */
export const rulesDownTo = (files: Files, top: string, folder: string): Effect.Effect<Rules> =>
  Effect.gen(function* () {
    const names = pathFrom(top, folder).split("/").filter(Boolean)
    if (names[0] === ".." || join(top, ...names) !== folder) return yield* enter(files, [], folder)
    let rules = yield* enter(files, [], top)
    for (const depth of names.keys()) rules = yield* enter(files, rules, join(top, ...names.slice(0, depth + 1)))
    return rules
  })
