// Worker threads load this file, so it must not import Effect.
import { realpathSync } from "node:fs"
import { resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { loadsNatively } from "./loader/native.js"
import { isFile } from "./loader/source.js"

/** A module's exports, by name. */
export type Exports = Readonly<Record<string, unknown>>

/** As in TypeScript's imports, `work.js` stands for `work.ts` when only that exists. */
const findSource = (path: string): string => {
  const found = [path, path.replace(/\.([cm]?)js$/, ".$1ts")].find(isFile)
  if (found !== undefined) return realpathSync(found)
  throw Object.assign(new Error(`there is no file ${path}`), { code: "ERR_MODULE_NOT_FOUND" })
}

const load = async (path: string): Promise<Exports> => {
  const url = pathToFileURL(path).href
  if (loadsNatively(path)) return import(url)
  const { importResolved } = await import("./loader/runtime.js")
  return importResolved({ url, path }, path)
}

const loading = new Map<string, Promise<Exports>>()

/**
 * Loads a user's TypeScript or JavaScript module, once for each thread. `file` is a file URL or a path (from the working
 * directory). What Node cannot load as it is, is compiled by its own tsconfig.json, and Node then runs that. Its imports
 * of Effect 3 and taskwright get our copies, and its stacks have the right lines. The program's own imports are untouched.
 * Rejects with whatever the module throws; with `code: "ERR_MODULE_NOT_FOUND"` when the file is missing.
 */
export const loadModule = async (file: string | URL): Promise<Exports> => {
  const path = findSource(file instanceof URL || file.startsWith("file:") ? fileURLToPath(file) : resolve(file))
  if (!loading.has(path)) loading.set(path, load(path))
  return loading.get(path)!
}
