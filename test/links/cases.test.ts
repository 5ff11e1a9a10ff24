import { readFileSync } from "node:fs"
import { Links } from "taskwright/links"
import { describe, expect, it } from "vitest"
import { cli, scratch } from "../support/process.js"
import { inTurn, runWithNode, serve } from "./support.js"

const cases = JSON.parse(readFileSync(new URL("../data/link-cases.json", import.meta.url), "utf8"))

const setUp = async ({ files, server = {} }) => {
  const turns = Object.fromEntries(Object.entries(server).map(([method, replies]) => [method, inTurn(...replies)]))
  const { url } = await serve(({ method }) => (turns[method] ?? turns.any)())
  return scratch(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, text.replace("{server}", url)])))
}

const expectVerdict = ({ summary }, verdict) =>
  expect(summary).toMatchObject({ broken: verdict === "broken" ? 1 : 0, unverified: 0, skipped: 0 })

// The two reach files and HTTP by different clients.
describe.each(cases)("$name", (sample) => {
  it(`is ${sample.verdict} to the library`, async () => {
    const cwd = await setUp(sample)
    expectVerdict(await runWithNode(Links.check("index.md", { cwd, retryDelay: 1 })), sample.verdict)
  })

  it(`is ${sample.verdict} to the command`, async () => {
    const cwd = await setUp(sample)
    const { code, stdout } = await cli(["links", "index.md", "--format", "json", "--retry-wait-time", "1ms"], { cwd })
    expectVerdict(JSON.parse(stdout), sample.verdict)
    expect(code).toBe(sample.verdict === "broken" ? 1 : 0)
  })
})
