import { expect, it } from "vitest"
import { hosts } from "../../support/hosts.js"
import { check } from "./execute.js"
import { holds } from "./pipelines.js"

it.each(hosts)("$name: each failure arrives once, work keeps its surroundings, and nothing is left", (host) =>
  check(host, { numRuns: 30 })
)

it("notices when delivery is broken on purpose", () =>
  expect(check(hosts[0], { endOnFailure: true }, { dropsUnobserved: true })).rejects.toThrow("failures delivered"))

it("in random pipelines, every item and every failure ends in exactly one place, and nothing is left", () => holds(100))

it("the model notices items that vanish", () =>
  expect(holds(600, (options) => ({ ...options, onDropped() {} }))).rejects.toThrow(/items/))
