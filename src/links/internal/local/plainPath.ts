import * as Effect from "effect/Effect"
import { dirname, parse as parsePath, posix, sep } from "node:path"
import { percentDecode } from "../anchors.js"
import { broken, type Verdict } from "../model.js"
import type { LocalTarget } from "../route.js"
import { encodePath } from "../suggest.js"
import { pathFrom, type Workspace } from "../workspace.js"
import type { Located, Lookup } from "./lookup.js"

/** Finds a link's file as GitHub does, from the document at the absolute path `from`. */
export const locatePlain = (
  { settings, gitRoot }: Workspace,
  lookup: Lookup,
  from: string,
  { path, absolute, query, fragment }: LocalTarget
): Effect.Effect<Located | Verdict> =>
  Effect.gen(function* () {
    const written = absolute?.slice(parsePath(absolute).root.length).replaceAll(sep, "/") ?? percentDecode(path)
    if (written.includes("\0")) return broken("no such file or folder")
    const isRooted = written.startsWith("/")
    const base =
      absolute !== undefined
        ? parsePath(absolute).root
        : isRooted
          ? (settings.rootDir ?? (yield* gitRoot(dirname(from))) ?? settings.cwd)
          : dirname(from)
    const normal = posix.normalize(written.replaceAll("\\", "/")).split("/")
    const names = normal.filter((name) => name !== "" && name !== ".")
    const suggest = (corrected: ReadonlyArray<string>): string | undefined =>
      absolute === undefined
        ? (/^\.?\//.exec(written)?.[0] ?? "") + encodePath(corrected.join("/")) + query + fragment
        : undefined
    const end = yield* lookup(base, names)
    if ("reason" in end) {
      const where = isRooted ? ` (/ is ${pathFrom(settings.cwd, base) || "the current folder"})` : ""
      return broken(end.reason + where, end.names && suggest(end.names))
    }
    if (written.includes("\\")) return broken("backslashes do not separate folders in a link", suggest(names))
    return written.endsWith("/") && end.type !== "Directory" ? broken("a file, not a folder", suggest(names)) : end
  })
