import { readdirSync } from "node:fs"
import { expect, it } from "vitest"
import { startNode } from "./support/process.js"

const files = readdirSync(new URL("types", import.meta.url))
  .filter((file) => file.endsWith(".ts"))
  .map((file) => `test/types/${file}`)

const settings = {
  nodenext: "--module nodenext",
  bundler: "--module esnext --exactOptionalPropertyTypes"
}

for (const [resolution, setting] of Object.entries(settings)) {
  it(`the type tests compile under ${resolution}`, { timeout: 300_000 }, async () => {
    const flags = `--noEmit --strict --skipLibCheck --target es2023 ${setting} --moduleResolution ${resolution}`
    const { code, stdout } = await startNode(["node_modules/typescript/bin/tsc", ...flags.split(" "), ...files]).done
    expect({ code, stdout }).toEqual({ code: 0, stdout: "" })
  })
}
