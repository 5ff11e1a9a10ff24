import { it } from "vitest"
import { hosts } from "../../support/hosts.js"
import { check } from "./execute.js"
import { holds } from "./pipelines.js"

it.each(hosts)("$name: the model holds over many programs", { timeout: 300_000 }, (host) =>
  check(host, { numRuns: 300, seed: Number(process.env.SEED ?? hosts.indexOf(host)) })
)

it("the model of pipelines holds over many", { timeout: 300_000 }, () => holds(600))
