import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { readLines } from "../support/batch.js"
import { root, startNode } from "../support/process.js"

it("the example converts and posts every page, retrying some", async () => {
  const { code, stdout, stderr } = await startNode(["examples/publish/start.mjs"]).done
  expect([code, stdout, stderr]).toEqual([
    0,
    expect.stringContaining("received 12 posts"),
    expect.stringMatching(/12 succeeded .*4 retries/)
  ])
  const folder = join(root, "examples/publish")
  const [{ value }] = readLines(join(folder, "out/results.jsonl"))
  expect(value.location).toBe("/posts/bounded")
  expect(readFileSync(join(folder, value.page), "utf8")).toContain("<strong>a million rows</strong>")
})
