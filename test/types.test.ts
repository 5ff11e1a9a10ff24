import { expect, it } from "vitest"
import { compileTypeTests } from "./support/types.js"

it("the type tests compile under nodenext", { timeout: 300_000 }, async () => {
  expect(await compileTypeTests("--module nodenext")).toEqual({ code: 0, stdout: "" })
})
