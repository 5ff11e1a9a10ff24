import { readdirSync } from "node:fs"
import { startNode } from "./process.js"

/** Compiles the files of test/types strictly, with these further flags. */
export const compileTypeTests = async (settings) => {
  const files = readdirSync(new URL("../types", import.meta.url))
    .filter((file) => file.endsWith(".ts"))
    .map((file) => `test/types/${file}`)
  const flags = `--noEmit --strict --skipLibCheck --target es2023 ${settings}`.split(" ")
  const { code, stdout } = await startNode(["node_modules/typescript/bin/tsc", ...flags, ...files]).done
  return { code, stdout }
}
