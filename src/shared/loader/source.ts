import { isUtf8 } from "node:buffer"
import { existsSync, readFileSync, statSync } from "node:fs"
import { createRequire } from "node:module"
import { dirname, join } from "node:path"

/** False for a folder too. */
export const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile()

/** With no stack of ours, as the fault is in the user's file. */
export const syntaxError = (message: string): SyntaxError =>
  Object.assign(new SyntaxError(message), { stack: `SyntaxError: ${message}` })

/** Node would put U+FFFD for bytes of another encoding, and so change the module's strings without a word. */
export const readSource = (path: string): string => {
  const bytes = readFileSync(path)
  if (isUtf8(bytes)) return bytes.toString("utf8")
  const lines = bytes.toString("latin1").split(/\r\n?|\n/)
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1
  throw syntaxError(`A byte is not UTF-8 text at ${path}:${line}. Save the file as UTF-8.`)
}

/** The nearest file called `name`, in `folder` or above it. */
export const findUp = (name: string, folder: string): string | undefined => {
  if (existsSync(join(folder, name))) return join(folder, name)
  return dirname(folder) === folder ? undefined : findUp(name, dirname(folder))
}

const packageType = (folder: string): unknown => {
  const manifest = findUp("package.json", folder)
  if (manifest === undefined) return undefined
  try {
    return (JSON.parse(readFileSync(manifest, "utf8")) as { type?: unknown }).type ?? "commonjs"
  } catch {
    return undefined // Node reports the broken file itself.
  }
}

/** "module" or "commonjs", by the extension or the nearest package.json. Undefined when neither says. */
export const declaredFormat = (path: string): unknown =>
  /\.m[jt]s$/.test(path) ? "module" : /\.c[jt]s$/.test(path) ? "commonjs" : packageType(dirname(path))

/** The file that `require(specifier)` would load in the file `from`, if any. */
export const locate = (specifier: string, from: string): string | undefined => {
  try {
    return createRequire(from).resolve(specifier)
  } catch {
    return undefined
  }
}

/**
 * Whether an import in the file `from` must get the copy that we run on, since a second would keep its own classes and
 * fiber state. A project's Effect 4 is another library, and stays its own.
 */
export const getsOurCopy = (specifier: string, from: string): boolean => {
  const name = specifier.split("/")[0]
  if (name !== "effect") return name === "taskwright"
  const manifest = locate("effect/package.json", from)
  return manifest === undefined || !(parseInt((createRequire(from)(manifest) as { version: string }).version) > 3)
}
