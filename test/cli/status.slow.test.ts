import { parse } from "csv-parse/sync"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { parseLines } from "../support/batch.js"
import { cli, scratch } from "../support/process.js"

const job = `export default async ({ id, note }) => {
  if (note !== "fine" && !process.env.FIXED) throw new Error("<b>refused</b>")
  return id
}`

const afterRun = async (...flags) => {
  const cwd = scratch({
    "check.mjs": job,
    "in.csv": 'id,note\n007,fine\n008,=1+1\n009,"<script>a,\n""b""</script>"\n'
  })
  expect((await cli(["run", "check.mjs", "in.csv", ...flags], { cwd })).code).toBe(1)
  return cwd
}

it("status shows counts, rate and causes, found by default, by name or by path", async () => {
  const cwd = await afterRun()
  const { code, stdout } = await cli(["status"], { cwd })
  expect(code).toBe(0)
  expect(stdout).toMatch(
    /: finished\n3 items: 1 succeeded, 2 failed\n {2}2 × Error: <b>refused<\/b>\n {6}line 3: .*\n.*\n {6}thrown at .*check\.mjs:2:.*\nRun 1 .*3 results in .*\(.*\/.*\)\n$/
  )
  for (const name of ["check", ".taskwright/check.db"]) {
    expect(JSON.parse((await cli(["status", name, "--json"], { cwd })).stdout)).toMatchObject({
      job: "check",
      total: 3,
      succeeded: 1,
      failed: 2,
      lastRun: { results: 3 },
      causes: [{ count: 2, examples: [{ line: 3 }, { line: 4 }] }]
    })
  }
})

it("status and export say when there is no journal", async () => {
  for (const args of [["status"], ["export", "none.db"]]) {
    expect(await cli(args, { cwd: scratch() })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^taskwright: there is no journal.*\n$/)
    })
  }
})

it("export writes CSV with formulas neutralised", async () => {
  const { stdout } = await cli(["export", "--format", "csv"], { cwd: await afterRun() })
  expect(parse(stdout).slice(0, 3)).toEqual([
    ["index", "item.id", "item.note", "status", "attempts", "value", "error"],
    ["0", "007", "fine", "succeeded", "1", "007", ""],
    ["1", "008", "'=1+1", "failed", "1", "", "Error: <b>refused</b>"]
  ])
})

it.each(["jsonl", "csv"])("failed items exported as %s can be fed back, as the same items", async (format) => {
  const cwd = await afterRun()
  writeFileSync(join(cwd, `failed.${format}`), (await cli(["export", "--failed", "--format", format], { cwd })).stdout)
  const again = await cli(["run", "check.mjs", `failed.${format}`], { cwd, env: { FIXED: "1" } })
  expect(parseLines(again.stdout).map(({ value }) => value)).toEqual(["008", "009"])
  expect((await cli(["run", "check.mjs", "in.csv"], { cwd })).stderr).toContain("0 succeeded, 3 skipped")
})

it("the report is one page that loads nothing, with users' text escaped", async () => {
  const cwd = await afterRun("--report", "run.html")
  await cli(["status", "--report", "status.html"], { cwd })
  const page = readFileSync(join(cwd, "run.html"), "utf8")
  expect(readFileSync(join(cwd, "status.html"), "utf8")).toBe(page)
  expect(page).toMatch(/Throughput[^]*<svg[^]*Latency[^]*<svg[^]*Failures by cause[^]*&#60;b&#62;refused/)
  expect(page).not.toMatch(/<script|<b>refused|src=|href=|NaN|undefined/)
  const tips = [...page.matchAll(/(\d+) succeeded, (\d+) failed<\/title>/g)]
  expect([1, 2].map((group) => tips.reduce((sum, tip) => sum + Number(tip[group]), 0))).toEqual([2, 4])
})
