import { createReadStream } from "node:fs"
import { type Input, type Options, TypeId } from "./internal/input/model.js"

export { type Format, type Input, InputError, type Options } from "./internal/input/model.js"

/** The items of a file. */
export const file = (path: string, options: Options = {}): Input => ({
  [TypeId]: { open: () => createReadStream(path), options },
  name: path,
  path
})

/** The items on standard input. */
export const stdin = (options: Options = {}): Input => ({
  [TypeId]: { open: () => process.stdin, options },
  name: "stdin",
  path: undefined
})
