import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { join, resolve, sep } from "node:path"
import { badOption } from "../../shared/options.js"
import { printable } from "../../shared/text.js"
import { isMarkdown } from "./documents.js"
import type { Rules } from "./gitignore.js"
import type { Files } from "./io.js"
import { type Input, InputError, type Unsaved } from "./model.js"
import { matchesAny, type Settings } from "./settings.js"
import { nearest } from "./suggest.js"
import { type GitRoot, pathFrom } from "./tree.js"

export interface Workspace {
  readonly files: Files
  readonly settings: Settings
  readonly gitRoot: GitRoot
}

export const inputError = (path: string, problem: string): InputError =>
  new InputError({ path, message: printable(`${path}: ${problem}.`) })

const isExcluded = ({ excludePath, cwd }: Settings, path: string, suffix: string = ""): boolean =>
  excludePath.length > 0 && ["", "./"].some((prefix) => matchesAny(excludePath, prefix + pathFrom(cwd, path) + suffix))

/** The wanted files at most `depth` levels under `top`, by name. Symbolic links to folders are not followed. */
const walk = (
  { files, settings, gitRoot }: Workspace,
  top: string,
  isWanted: (path: string) => boolean,
  depth: number = Infinity
): Effect.Effect<Array<string>, InputError> =>
  Effect.gen(function* () {
    const { enter, isIgnored, rulesDownTo } = yield* Effect.promise(() => import("./gitignore.js"))
    const found: Array<string> = []
    const visit = (folder: string, rules: Rules, level: number): Effect.Effect<void, InputError> =>
      Effect.gen(function* () {
        const names = yield* Effect.either(files.list(folder))
        if (Either.isLeft(names)) {
          if (isExcluded(settings, folder, "/")) return
          return yield* inputError(pathFrom(settings.cwd, folder) || ".", `cannot list it: ${names.left.detail}`)
        }
        for (const name of names.right.toSorted()) {
          if (name === "node_modules" || name === ".git") continue
          const path = join(folder, name)
          // What cannot be examined is a dangling symbolic link, or has just been deleted.
          const entry = yield* Effect.orElseSucceed(files.stat(path), () => undefined)
          if (entry?.kind === "file" && isWanted(path) && !isIgnored(rules, path, false)) found.push(path)
          if (entry?.kind !== "folder" || level >= depth || isIgnored(rules, path, true)) continue
          if (!(yield* files.isSymlink(path))) yield* visit(path, yield* enter(files, rules, path), level + 1)
        }
      })
    yield* visit(top, yield* rulesDownTo(files, (yield* gitRoot(top)) ?? settings.cwd, top), 1)
    return found
  })

const missing = ({ files, settings }: Workspace, input: string): Effect.Effect<never, InputError> =>
  Effect.gen(function* () {
    if (/^https?:\/\//i.test(input))
      return yield* inputError(input, "give a file, folder or glob; sites are not crawled")
    const [, folder = "", name = ""] = /^(.*\/)?([^/]*)\/?$/s.exec(input) ?? []
    const near = nearest(name, yield* Effect.orElseSucceed(files.list(resolve(settings.cwd, folder)), () => []))
    return yield* inputError(
      input,
      `no such file or folder${near === undefined ? "" : `; the nearest is ${folder}${near}`}`
    )
  })

/** A glob that ends in an extension takes the files that it matches. Any other takes the Markdown in what it matches. */
const expandGlob = (workspace: Workspace, input: string): Effect.Effect<Array<string>, InputError> =>
  Effect.gen(function* () {
    const { default: picomatch } = yield* Effect.promise(() => import("picomatch"))
    const { isGlob, base, glob } = picomatch.scan(input.replaceAll(sep, "/").replace(/\/$/, ""), {
      nonegate: true,
      unescape: true
    })
    if (!isGlob) return yield* missing(workspace, input)
    const top = resolve(workspace.settings.cwd, base)
    const hasExtension = /\.(\w+|\{[\w,]+\})$/.test(glob)
    const matches = picomatch(hasExtension ? glob : [glob, `${glob}/**`], { dot: true })
    const isWanted = (path: string): boolean => (hasExtension || isMarkdown(path)) && matches(pathFrom(top, path))
    const depth = hasExtension && !glob.includes("**") ? glob.split("/").length : Infinity
    const entry = yield* Effect.orElseSucceed(workspace.files.stat(top), () => undefined)
    const paths = entry?.kind === "folder" ? yield* walk(workspace, top, isWanted, depth) : []
    return paths.length > 0 ? paths : yield* inputError(input, "no document matches, outside what git ignores")
  })

const expand = (workspace: Workspace, input: string): Effect.Effect<Array<string>, InputError> =>
  Effect.gen(function* () {
    if (input === "") return yield* inputError('""', "give a file, folder or glob")
    const path = resolve(workspace.settings.cwd, input)
    const entry = yield* Effect.either(workspace.files.stat(path))
    if (Either.isLeft(entry)) {
      // Windows calls a name with a star in it invalid rather than missing.
      if (entry.left.isMissing || /[*?]/.test(input)) return yield* expandGlob(workspace, input)
      return yield* inputError(input, `cannot read it: ${entry.left.detail}`)
    }
    if (entry.right.kind !== "folder") return [path]
    const paths = yield* walk(workspace, path, isMarkdown)
    return paths.length > 0 ? paths : yield* inputError(input, "it holds no Markdown, outside what git ignores")
  })

/** The documents by absolute path, each once, in the order of the inputs, with the content of those in memory. */
export const discover = (
  workspace: Workspace,
  inputs: Input | Iterable<Input>
): Effect.Effect<Map<string, Unsaved["content"] | undefined>, InputError> =>
  Effect.gen(function* () {
    const documents = new Map<string, Unsaved["content"] | undefined>()
    const isList = typeof inputs === "object" && inputs !== null && Symbol.iterator in inputs
    for (const input of isList ? inputs : [inputs]) {
      if (typeof input === "string") {
        for (const path of yield* expand(workspace, input)) documents.set(path, documents.get(path))
      } else if (typeof input?.file === "string" && input.content !== undefined) {
        documents.set(resolve(workspace.settings.cwd, input.file), input.content)
      } else throw badOption("inputs", "paths, globs or { file, content }", input)
    }
    for (const path of documents.keys()) if (isExcluded(workspace.settings, path)) documents.delete(path)
    return documents
  })
