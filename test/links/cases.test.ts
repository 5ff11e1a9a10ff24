import { readFileSync } from "node:fs"
import { Links } from "taskwright/links"
import { expect, it } from "vitest"
import { scratch } from "../support/process.js"
import { inTurn, runWithNode, serve } from "./support.js"

const cases = JSON.parse(readFileSync(new URL("../data/link-cases.json", import.meta.url), "utf8"))

const setUp = async ({ files, server = {} }) => {
  const turns = Object.fromEntries(Object.entries(server).map(([method, replies]) => [method, inTurn(...replies)]))
  const { url } = await serve(({ method }) => (turns[method] ?? turns.any)())
  return scratch(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, text.replace("{server}", url)])))
}

it.each(cases)("$name is $verdict", async (sample) => {
  const cwd = await setUp(sample)
  const { summary } = await runWithNode(Links.check("index.md", { cwd, retryDelay: 1 }))
  expect(summary).toMatchObject({ broken: sample.verdict === "broken" ? 1 : 0, unverified: 0, skipped: 0 })
})
