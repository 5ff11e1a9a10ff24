import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { join, resolve, sep } from "node:path"
import * as Parallel from "../../core/Parallel.js"
import { badOption } from "../../shared/options.js"
import { printable } from "../../shared/text.js"
import { isMarkdown } from "./documents.js"
import { describeFileError, isMissing, namesIn, typeAt } from "./files.js"
import type { Rules } from "./gitignore.js"
import { type Input, InputError, type Unsaved } from "./model.js"
import { matchesAny, type Settings } from "./settings.js"
import { nearest } from "./suggest.js"
import { pathFrom, type Workspace } from "./workspace.js"

export const inputError = (path: string, problem: string): InputError =>
  new InputError({ path, message: printable(`${path}: ${problem}.`) })

const isExcluded = ({ excludePath, cwd }: Settings, path: string, suffix: string = ""): boolean =>
  excludePath.length > 0 && ["", "./"].some((prefix) => matchesAny(excludePath, prefix + pathFrom(cwd, path) + suffix))

/** The wanted files at most `depth` levels under `top`, by name. Symbolic links to folders are not followed. */
const walk = (
  { fs, settings, gitRoot }: Workspace,
  top: string,
  isWanted: (path: string) => boolean,
  depth: number = Infinity
): Effect.Effect<Array<string>, InputError> =>
  Effect.gen(function* () {
    const { enter, isIgnored, rulesDownTo } = yield* Effect.promise(() => import("./gitignore.js"))
    const found: Array<string> = []
    const visit = (folder: string, rules: Rules, level: number): Effect.Effect<void, InputError> =>
      Effect.gen(function* () {
        const names = yield* Effect.either(fs.readDirectory(folder))
        if (Either.isLeft(names)) {
          if (isExcluded(settings, folder, "/")) return
          return yield* inputError(
            pathFrom(settings.cwd, folder) || ".",
            `cannot list it: ${describeFileError(names.left)}`
          )
        }
        const paths = names.right
          .toSorted()
          .flatMap((name) => (name === "node_modules" || name === ".git" ? [] : join(folder, name)))
        const types = yield* Parallel.map(paths, (path) => typeAt(fs, path))
        for (const [index, path] of paths.entries()) {
          const type = types[index]
          if (type === "File" && isWanted(path) && !isIgnored(rules, path, false)) found.push(path)
          if (type !== "Directory" || level >= depth || isIgnored(rules, path, true)) continue
          if (!(yield* Effect.isSuccess(fs.readLink(path))))
            yield* visit(path, yield* enter(fs, rules, path), level + 1)
        }
      })
    yield* visit(top, yield* rulesDownTo(fs, (yield* gitRoot(top)) ?? settings.cwd, top), 1)
    return found
  })

const missing = ({ fs, settings }: Workspace, input: string): Effect.Effect<never, InputError> =>
  Effect.gen(function* () {
    if (/^https?:\/\//i.test(input))
      return yield* inputError(input, "give a file, folder or glob; sites are not crawled")
    const [, folder = "", name = ""] = /^(.*\/)?([^/]*)\/?$/s.exec(input) ?? []
    const near = nearest(name, yield* namesIn(fs, resolve(settings.cwd, folder)))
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
    const paths = (yield* typeAt(workspace.fs, top)) === "Directory" ? yield* walk(workspace, top, isWanted, depth) : []
    return paths.length > 0 ? paths : yield* inputError(input, "no document matches, outside what git ignores")
  })

const expand = (workspace: Workspace, input: string): Effect.Effect<Array<string>, InputError> =>
  Effect.gen(function* () {
    if (input === "") return yield* inputError('""', "give a file, folder or glob")
    const path = resolve(workspace.settings.cwd, input)
    const entry = yield* Effect.either(workspace.fs.stat(path))
    if (Either.isLeft(entry)) {
      // Windows calls a name with a star in it invalid rather than missing.
      if (isMissing(entry.left) || /[*?]/.test(input)) return yield* expandGlob(workspace, input)
      return yield* inputError(input, `cannot read it: ${describeFileError(entry.left)}`)
    }
    if (entry.right.type !== "Directory") return [path]
    const paths = yield* walk(workspace, path, isMarkdown)
    return paths.length > 0 ? paths : yield* inputError(input, "it holds no Markdown, outside what git ignores")
  })

interface Discovered {
  /** The documents by absolute path, each once, in the order of the inputs, with the content of those in memory. */
  readonly contents: ReadonlyMap<string, Unsaved["content"] | undefined>
  /** The inputs as absolute paths, of which some are folders. */
  readonly folders: ReadonlyArray<string>
}

/** Expands the inputs. */
export const discover = (
  workspace: Workspace,
  inputs: Input | Iterable<Input>
): Effect.Effect<Discovered, InputError> =>
  Effect.gen(function* () {
    const documents = new Map<string, Unsaved["content"] | undefined>()
    const folders: Array<string> = []
    const isList = typeof inputs === "object" && inputs !== null && Symbol.iterator in inputs
    for (const input of isList ? inputs : [inputs]) {
      if (typeof input === "string") {
        folders.push(resolve(workspace.settings.cwd, input))
        for (const path of yield* expand(workspace, input)) documents.set(path, documents.get(path))
      } else if (typeof input?.file === "string" && input.content !== undefined) {
        documents.set(resolve(workspace.settings.cwd, input.file), input.content)
      } else throw badOption("inputs", "paths, globs or { file, content }", input)
    }
    for (const path of documents.keys()) if (isExcluded(workspace.settings, path)) documents.delete(path)
    return { contents: documents, folders }
  })
