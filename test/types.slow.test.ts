import { expect, it } from "vitest"
import { compileTypeTests } from "./support/types.js"

it("the type tests compile under bundler, with exact optional properties", { timeout: 300_000 }, async () => {
  const settings = "--module esnext --moduleResolution bundler --exactOptionalPropertyTypes"
  expect(await compileTypeTests(settings)).toEqual({ code: 0, stdout: "" })
})
