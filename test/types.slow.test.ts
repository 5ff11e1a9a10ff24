import { readdirSync } from "node:fs"
import { expect, it } from "vitest"
import { startNode } from "./support/process.js"

const files = readdirSync(new URL("types", import.meta.url))
  .filter((file) => file.endsWith(".ts"))
  .map((file) => `test/types/${file}`)

it.each(["--module nodenext", "--module esnext --moduleResolution bundler --exactOptionalPropertyTypes"])(
  "the type tests compile with %s",
  { timeout: 300_000 },
  async (settings) => {
    const flags = `--noEmit --strict --skipLibCheck --target es2023 ${settings}`.split(" ")
    const { code, stdout } = await startNode(["node_modules/typescript/bin/tsc", ...flags, ...files]).done
    expect({ code, stdout }).toEqual({ code: 0, stdout: "" })
  }
)
