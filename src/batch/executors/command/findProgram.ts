import { accessSync, constants, statSync } from "node:fs"
import { delimiter, resolve } from "node:path"

const isExecutable = (path: string): boolean => {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

/** The file that would run for `program`, looked up on the PATH unless it holds a slash. */
export const findProgram = (program: string): string | undefined =>
  (program.includes("/") ? ["."] : (process.env.PATH ?? "/usr/bin:/bin").split(delimiter))
    .map((folder) => resolve(folder, program))
    .find(isExecutable)
