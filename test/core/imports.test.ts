import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { expect, it } from "vitest"
import { scratch, startNode } from "../support/process.js"

/** Everything but Effect's own files that importing `entries` resolves. */
const importsOf = async (...entries) => {
  const hooks = `
    import { writeSync } from "node:fs"
    export const resolve = async (specifier, context, next) => {
      const resolved = await next(specifier, context)
      writeSync(1, resolved.url + "\\n")
      return resolved
    }`
  const url = pathToFileURL(join(scratch({ "hooks.mjs": hooks }), "hooks.mjs"))
  const program = `(await import("node:module")).register("${url}"); for (const entry of ${JSON.stringify(entries)}) await import(entry)`
  const { code, stdout } = await startNode(["--input-type=module", "--eval", program]).done
  expect(code).toBe(0)
  return stdout.split("\n").filter((line) => line && !/\/node_modules\/effect\//.test(line))
}

it("the core loads nothing but itself and Effect", async () => {
  const imports = await importsOf("taskwright")
  expect(imports.length).toBeGreaterThan(20)
  expect(imports.filter((url) => !/\/dist\/(core|shared)\//.test(url))).toEqual([])
})

it("batches load no queue, and devices no serial driver, until asked", async () => {
  const imports = await importsOf("taskwright/batch", "taskwright/devices")
  expect(imports).toContain("node:fs")
  expect(imports.filter((url) => /node_modules\/(bullmq|ioredis|serialport)\//.test(url))).toEqual([])
})
