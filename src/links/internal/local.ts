import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { dirname, join, parse as parsePath, posix, sep } from "node:path"
import { anchorName, checkLines, hasAnchor, isLineAnchor, isTop, nearestAnchor, percentDecode } from "./anchors.js"
import type { Workspace } from "./discover.js"
import { countLines, isHtml, isMarkdown, parse, type Parsed, readBounded, textOf } from "./documents.js"
import type { Entry } from "./io.js"
import { broken, ok, unverified, type Verdict } from "./model.js"
import type { LocalTarget } from "./route.js"
import { nearest } from "./suggest.js"
import { once, pathFrom } from "./tree.js"

/** Checks a link from the document at the absolute path `from`. */
type CheckLocal = (from: string, target: LocalTarget) => Effect.Effect<Verdict>

interface Located {
  readonly path: string
  readonly kind: Entry["kind"]
}

/** What stands between a path and a file. `names` is the path mended, if some file is near. */
interface Astray {
  readonly reason: string
  readonly names?: ReadonlyArray<string>
}

/** Escapes what would end a link's path in Markdown, or be taken for an escape. */
const encodeName = (name: string): string =>
  name.replace(/[ %#?()]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)

/** `documents` are those being checked, by absolute path; they stand in for what is on disk. */
export const makeLocalChecker = (
  { files, settings, gitRoot }: Workspace,
  documents: ReadonlyMap<string, Parsed>
): Effect.Effect<CheckLocal> =>
  Effect.gen(function* () {
    // Names are looked up in listings, so that a file system that ignores case cannot hide a mistake. macOS may list
    // an accented name in another normal form than the one typed.
    const listing = yield* once((folder) =>
      Effect.either(Effect.map(files.list(folder), (names) => new Map(names.map((name) => [name.normalize(), name]))))
    )
    const entryOf = yield* once((path) => Effect.either(files.stat(path)))
    const textAt = (path: string): Effect.Effect<string, string> =>
      Effect.flatMap(readBounded(files, path), (bytes) => textOf(path, bytes, settings))
    const parsedAt = yield* once((path) => Effect.either(Effect.flatMap(textAt(path), (text) => parse(path, text))))
    const lineCountAt = yield* once((path) => Effect.either(Effect.map(textAt(path), countLines)))

    const follow = (base: string, wanted: ReadonlyArray<string>): Effect.Effect<Located | Astray> =>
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
          if (Either.isLeft(listed)) return { reason: listed.left.detail }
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
        if (documents.has(path)) return { path, kind: "file" }
        const entry = yield* entryOf(path)
        if (Either.isRight(entry)) return { path, kind: entry.right.kind }
        return { reason: entry.left.isMissing ? "a symbolic link to nothing" : entry.left.detail }
      })
    const followed = yield* once((key) => {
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
        const spell = (mended: ReadonlyArray<string>): string | undefined =>
          absolute === undefined
            ? (/^\.?\//.exec(written)?.[0] ?? "") + mended.map(encodeName).join("/") + query + fragment
            : undefined
        const end = yield* followed([base, ...names].join("\0"))
        if ("reason" in end) {
          const whole = join(base, ...names)
          // A document in memory need not be on disk yet.
          if (end.reason !== "wrong letter case" && documents.has(whole)) return { path: whole, kind: "file" }
          const where = isRooted ? ` (/ is ${pathFrom(settings.cwd, base) || "the current folder"})` : ""
          return broken(end.reason + where, end.names && spell(end.names))
        }
        if (written.includes("\\")) return broken("backslashes do not separate folders in a link", spell(names))
        return written.endsWith("/") && end.kind !== "folder" ? broken("a file, not a folder", spell(names)) : end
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

    const checkAnchor = ({ path, kind }: Located, name: string, target: LocalTarget): Effect.Effect<Verdict> =>
      Effect.gen(function* () {
        if (kind === "other") return ok
        const page = kind === "folder" ? yield* pageOf(path) : path
        if (page === undefined) return broken("the folder has no README to hold the anchor")
        if (kind === "folder" && name === "readme") return ok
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
      }).pipe(Effect.catchAll((why) => Effect.succeed(unverified(`cannot look for the anchor: ${why}`))))

    return (from, target) =>
      Effect.gen(function* () {
        const end = target.path === "" ? ({ path: from, kind: "file" } as const) : yield* locate(from, target)
        if ("status" in end) return end
        const name = anchorName(target.fragment)
        return isTop(name) ? ok : yield* checkAnchor(end, name, target)
      })
  })
