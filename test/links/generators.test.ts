import { cpSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { Links } from "taskwright/links"
import { expect, it } from "vitest"
import { root, scratch } from "../support/process.js"
import { runWithNode } from "./support.js"

// test/data/sites/README.md says how the verdicts were taken from the built sites.
it.each(["vitepress", "docusaurus", "mkdocs"])("agrees with a site that %s built", async (generator) => {
  const data = join(root, "test/data/sites", generator)
  const cwd = scratch()
  cpSync(data, cwd, { recursive: true })
  const { links, sites } = await runWithNode(Links.check(".", { cwd, offline: true }))
  expect(sites).toEqual([{ generator, config: expect.any(String) }])

  const labelled = new Map(
    links.map((link) => {
      const line = readFileSync(join(cwd, link.file), "utf8").split("\n")[link.line - 1]
      return [/\b(link|unknown)\d+/.exec(line)?.[0], link]
    })
  )
  const verdicts = Object.entries(JSON.parse(readFileSync(`${data}.json`, "utf8")))
  expect(verdicts.length).toBe([...labelled.keys()].filter(Boolean).length)
  const disagreements = verdicts.flatMap(([label, verdict]) => {
    const expected = label.startsWith("unknown") ? "unverified" : verdict === "works" ? "ok" : "broken"
    const { file, url, status, reason } = labelled.get(label) ?? {}
    return status === expected ? [] : `${label} in ${file}: ${url} ${verdict}, but is ${status} (${reason})`
  })
  expect(disagreements).toEqual([])
})
