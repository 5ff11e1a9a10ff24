import type { File } from "@effect/platform/FileSystem"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { dirname, join, parse as parsePath, posix, sep } from "node:path"
import { anchorName, checkLines, hasAnchor, isLineAnchor, isTop, nearestAnchor, percentDecode } from "./anchors.js"
import {
  countLines,
  isHtml,
  isMarkdown,
  parse,
  type Parsed,
  readBounded,
  textOf,
  type Unreadable
} from "./documents.js"
import { describeFileError, isMissing } from "./files.js"
import { memoize } from "./memoize.js"
import { broken, ok, unverified, type Verdict } from "./model.js"
import type { LocalTarget } from "./route.js"
import { nearest } from "./suggest.js"
import { pathFrom, type Workspace } from "./workspace.js"

/** Checks a link from the document at the absolute path `from`. */
type CheckLocal = (from: string, target: LocalTarget) => Effect.Effect<Verdict>

interface Located {
  readonly path: string
  readonly type: File.Type
}

/** What stands between a path and a file. `names` is the path corrected, if some file is near. */
interface NotFound {
  readonly reason: string
  readonly names?: ReadonlyArray<string>
}

/** Escapes what would end a link's path in Markdown, or be taken for an escape. */
const encodeName = (name: string): string =>
  name.replace(/[ %#?()]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)

/** `documents` are those being checked, by absolute path; they stand in for what is on disk. */
export const makeLocalChecker = (
  { fs, settings, gitRoot }: Workspace,
  documents: ReadonlyMap<string, Parsed>
): Effect.Effect<CheckLocal> =>
  Effect.gen(function* () {
    // Names are looked up in listings, so that a file system that ignores case cannot hide a mistake. macOS may list
    // an accented name in another normal form than the one typed.
    const listing = yield* memoize((folder) =>
      Effect.either(
        Effect.map(fs.readDirectory(folder), (names) => new Map(names.map((name) => [name.normalize(), name])))
      )
    )
    const entryOf = yield* memoize((path) => Effect.either(fs.stat(path)))
    const textAt = (path: string): Effect.Effect<string, Unreadable> =>
      Effect.flatMap(readBounded(fs, path), (bytes) => textOf(path, bytes, settings))
    const parsedAt = yield* memoize((path) => Effect.either(Effect.flatMap(textAt(path), (text) => parse(path, text))))
    const lineCountAt = yield* memoize((path) => Effect.either(Effect.map(textAt(path), countLines)))

    const follow = (base: string, wanted: ReadonlyArray<string>): Effect.Effect<Located | NotFound> =>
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
        const entry = yield* entryOf(path)
        if (Either.isRight(entry)) return { path, type: entry.right.type }
        return { reason: isMissing(entry.left) ? "a symbolic link to nothing" : describeFileError(entry.left) }
      })
    const followed = yield* memoize((key) => {
      const [base, ...names] = key.split("\0")
      return follow(base!, names)
    })

    const locate = (from: string, target: LocalTarget): Effect.Effect<Located | Verdict> =>
      Effect.gen(function* () {
        const { absolute, query, fragment } = target
        const written =
          absolute?.slice(parsePath(absolute).root.length).replaceAll(sep, "/") ?? percentDecode(target.path)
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
            ? (/^\.?\//.exec(written)?.[0] ?? "") + corrected.map(encodeName).join("/") + query + fragment
            : undefined
        const end = yield* followed([base, ...names].join("\0"))
        if ("reason" in end) {
          const whole = join(base, ...names)
          // A document in memory need not be on disk yet.
          if (end.reason !== "wrong letter case" && documents.has(whole)) return { path: whole, type: "File" }
          const where = isRooted ? ` (/ is ${pathFrom(settings.cwd, base) || "the current folder"})` : ""
          return broken(end.reason + where, end.names && suggest(end.names))
        }
        if (written.includes("\\")) return broken("backslashes do not separate folders in a link", suggest(names))
        return written.endsWith("/") && end.type !== "Directory" ? broken("a file, not a folder", suggest(names)) : end
      })

    /** A folder shows its README, and on a web site its index. */
    const pageOf = (folder: string): Effect.Effect<string | undefined> =>
      Effect.map(listing(folder), (listed) => {
        const pages = Either.isLeft(listed)
          ? []
          : [...listed.right.values()].filter((one) => isMarkdown(one) || isHtml(one))
        const page = pages.find((one) => /^readme\.\w+$/i.test(one)) ?? pages.find((one) => /^index\.\w+$/.test(one))
        return page && join(folder, page)
      })

    const checkAnchor = ({ path, type }: Located, name: string, target: LocalTarget): Effect.Effect<Verdict> =>
      Effect.gen(function* () {
        if (type !== "File" && type !== "Directory") return ok
        const page = type === "Directory" ? yield* pageOf(path) : path
        if (page === undefined) return broken("the folder has no README to hold the anchor")
        if (type === "Directory" && name === "readme") return ok
        const known = documents.get(page)
        if (known === undefined && !isMarkdown(page) && !isHtml(page)) {
          // Other fragments mean something to the viewer alone, as `#page=2` does in a PDF.
          return isLineAnchor(name) ? checkLines(name, yield* yield* lineCountAt(page)) : ok
        }
        const { outline, lineCount } = known ?? (yield* yield* parsedAt(page))
        if (hasAnchor(outline.anchors, name)) return ok
        if (isLineAnchor(name)) return checkLines(name, lineCount)
        const near = nearestAnchor(outline.anchors, name)
        return broken("no such anchor", near && `${target.absolute ? "" : target.path + target.query}#${near}`)
      }).pipe(Effect.catchAll(({ reason }) => Effect.succeed(unverified(`cannot look for the anchor: ${reason}`))))

    return (from, target) =>
      Effect.gen(function* () {
        const end = target.path === "" ? ({ path: from, type: "File" } as const) : yield* locate(from, target)
        if ("status" in end) return end
        const name = anchorName(target.fragment)
        return isTop(name) ? ok : yield* checkAnchor(end, name, target)
      })
  })
