// Worker threads load this file, so it must not import Effect.
import { isUtf8 } from "node:buffer"
import { existsSync, lstatSync, mkdirSync, readFileSync, realpathSync, statSync } from "node:fs"
import { createRequire } from "node:module"
import { tmpdir } from "node:os"
import { dirname, extname, join, resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"

/** A module's exports, by name. */
export type Exports = Readonly<Record<string, unknown>>

const sharedPackages = ["effect", "taskwright"]
const isShared = (specifier: string): boolean => sharedPackages.includes(specifier.split("/")[0]!)

// Two copies of Effect would each keep their own classes and fiber state, so these imports resolve from here.
const ourCopies = new Proxy<Record<string, unknown>>(
  {},
  { has: (_, specifier) => isShared(String(specifier)), get: (_, specifier) => import(String(specifier)) }
)

const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile()

/** With no stack of ours, as the fault is in the user's file. */
const syntaxError = (message: string): SyntaxError =>
  Object.assign(new SyntaxError(message), { stack: `SyntaxError: ${message}` })

const locate = (name: string, from: string): string | undefined => {
  try {
    return createRequire(from).resolve(`${name}/package.json`)
  } catch {
    return undefined
  }
}

/** The `type` of the nearest package.json; undefined when there is none, and Node then goes by the syntax. */
const packageType = (folder: string): unknown => {
  const manifest = join(folder, "package.json")
  if (!existsSync(manifest)) return dirname(folder) === folder ? undefined : packageType(dirname(folder))
  try {
    return (JSON.parse(readFileSync(manifest, "utf8")) as { type?: unknown }).type ?? "commonjs"
  } catch {
    return undefined // Node reports the broken file itself.
  }
}

/** Node would put U+FFFD for bytes of another encoding, and so change the module's strings without a word. */
const readSource = (path: string): string => {
  const bytes = readFileSync(path)
  if (isUtf8(bytes)) return bytes.toString("utf8")
  const lines = bytes.toString("latin1").split(/\r\n?|\n/)
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1
  throw syntaxError(`A byte is not UTF-8 text at ${path}:${line}. Save the file as UTF-8.`)
}

/** Whether Node alone would load the file as we promise to. A wrong "no" only costs time. */
const loadsNatively = (path: string, seen: Set<string> = new Set()): boolean => {
  if (seen.has(path)) return true
  seen.add(path)
  const extension = extname(path)
  if (/^\.[cm]?tsx?$/.test(extension)) return false
  if (extension === ".json") return true
  const source = /^\.[cm]?js$/.test(extension) ? readSource(path) : readFileSync(path, "utf8")
  if (extension === ".cjs") return true
  const hasModuleSyntax = /^\s*(import\s*[\w{*"']|export\s)/m.test(source)
  if (extension === ".js" && hasModuleSyntax && packageType(dirname(path)) === "commonjs") return false
  return [...source.matchAll(/\b(?:from|import)\s*\(?\s*["']([^"'\n]+)["']/g)].every(([, specifier = ""]) => {
    if (specifier.startsWith(".")) {
      const sibling = resolve(path, "..", specifier)
      return isFile(sibling) && loadsNatively(sibling, seen)
    }
    const name = specifier.split("/")[0]!
    return !isShared(name) || locate(name, path) === locate(name, import.meta.url)
  })
}

/** Compiled code is run, so it is only ever kept in a folder that nobody else can write to. */
const privateCache = (): string | false => {
  const user = process.getuid?.()
  const folder = join(tmpdir(), `taskwright-compiled-${user ?? "user"}`)
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 })
    const stats = lstatSync(folder)
    return user === undefined || (stats.isDirectory() && stats.uid === user && (stats.mode & 0o022) === 0)
      ? folder
      : false
  } catch {
    return false
  }
}

/** A Babel plugin. Imports are moved to the top, and one that kept its line would push all the code above it down. */
const unpinImports = {
  visitor: {
    "ImportDeclaration|ExportAllDeclaration|ExportNamedDeclaration": (path: {
      node: { source?: unknown; loc?: unknown }
    }) => {
      if (path.node.source) path.node.loc = undefined
    }
  }
}

// jiti needs no loader hooks, so it starts no thread or process and leaves the program's other imports alone.
const compileAndRun = async (path: string): Promise<Exports> => {
  const { createJiti } = await import("jiti")
  const jiti = createJiti(path, {
    fsCache: privateCache(),
    interopDefault: false,
    tsconfigPaths: true,
    transformOptions: { babel: { plugins: [unpinImports] } },
    virtualModules: ourCopies
  })
  const loaded = jiti.cache[path]
  if (loaded?.loaded === true) return loaded.exports as Exports
  const source = readSource(path)
  try {
    return (await jiti.evalModule(source, { filename: path, async: true, forceTranspile: true })) as Exports
  } catch (error) {
    const [, what, where] =
      /^ParseError: (.*?)\.?\s*\n\s*(.+:\d+:\d+)$/s.exec(error instanceof Error ? error.message : "") ?? []
    if (what === undefined) throw error
    throw syntaxError(`${what} at ${where}`)
  }
}

/** As in TypeScript's imports, `work.js` stands for `work.ts` when only that exists. */
const findSource = (path: string): string => {
  const found = [path, path.replace(/\.([cm]?)js$/, ".$1ts")].find(isFile)
  if (found !== undefined) return realpathSync(found)
  throw Object.assign(new Error(`there is no file ${path}`), { code: "ERR_MODULE_NOT_FOUND" })
}

const loading = new Map<string, Promise<Exports>>()

/**
 * Loads a user's TypeScript or JavaScript module, once for each thread. `file` is a file URL or a path (from the working
 * directory). Its imports of effect and taskwright get our copies, and its stacks have the right lines.
 * Rejects with whatever the module throws; with `code: "ERR_MODULE_NOT_FOUND"` when the file is missing.
 */
export const loadModule = async (file: string | URL): Promise<Exports> => {
  const path = findSource(file instanceof URL || file.startsWith("file:") ? fileURLToPath(file) : resolve(file))
  if (!loading.has(path)) {
    loading.set(path, loadsNatively(path) ? import(pathToFileURL(path).href) : compileAndRun(path))
  }
  return loading.get(path)!
}
