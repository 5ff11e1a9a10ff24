import { createPathsMatcher, getTsconfig, type TsConfigJson } from "get-tsconfig"
import { dirname } from "node:path"
import { syntaxError } from "./source.js"

/** What the nearest tsconfig.json says about a file. */
interface Settings {
  readonly compilerOptions: TsConfigJson.CompilerOptions
  /** The paths that `paths` and `baseUrl` give for a specifier, best first. */
  readonly aliases: (specifier: string) => ReadonlyArray<string>
}

const byFolder = new Map<string, Settings>()
const reads = new Map<string, unknown>()

/** Whether the file belongs to an installed package. */
export const isInstalled = (path: string): boolean => /[\\/]node_modules[\\/]/.test(path)

const read = (path: string): Settings => {
  try {
    // A package's tsconfig.json often extends one that was not published.
    const found = isInstalled(path) ? null : getTsconfig(dirname(path), "tsconfig.json", reads)
    return {
      compilerOptions: found?.config.compilerOptions ?? {},
      aliases: (found && createPathsMatcher(found)) ?? (() => [])
    }
  } catch (error) {
    throw syntaxError(`The tsconfig.json of ${path} cannot be read: ${(error as Error).message}`)
  }
}

/** Each folder's are read once. */
export const settingsOf = (path: string): Settings => {
  if (!byFolder.has(dirname(path))) byFolder.set(dirname(path), read(path))
  return byFolder.get(dirname(path))!
}
