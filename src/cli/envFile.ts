import { type Command, InvalidArgumentError } from "commander"
import { isUtf8 } from "node:buffer"
import { readFileSync } from "node:fs"
import { parseEnv } from "node:util"
import { describeError } from "../shared/describe.js"
import { registerSecrets } from "../shared/secrets.js"

/** The environment wins over a file, as with Node's own flag, and a later file over an earlier one. */
const load = (path: string, loaded: ReadonlyArray<string> = []): Array<string> => {
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    throw new InvalidArgumentError(`It cannot be read (${describeError(error)}).`)
  }
  const isUtf16 = bytes[0] === 0xff && bytes[1] === 0xfe
  if (!isUtf16 && (!isUtf8(bytes) || bytes.includes(0))) throw new InvalidArgumentError("Save it as UTF-8.")
  const variables = Object.entries(parseEnv(new TextDecoder(isUtf16 ? "utf-16le" : "utf-8").decode(bytes)))
  registerSecrets(variables.map(([, value]) => String(value)))
  const own = variables.filter(([name]) => process.env[name] === undefined || loaded.includes(name))
  Object.assign(process.env, Object.fromEntries(own))
  return [...loaded, ...own.map(([name]) => name)]
}

/** Adds `--env-file`. The file is loaded as the flag is read, so that other flags' defaults can come from it. */
export const addEnvFileFlag = (command: Command): Command =>
  command.option("--env-file <file>", "set the variables in this file, and mask their values in errors", load)
