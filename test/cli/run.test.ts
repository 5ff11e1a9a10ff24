import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { numbers, parseLines, readLines } from "../support/batch.js"
import { cli, scratch } from "../support/process.js"

const lines = (count) => `${numbers(count).join("\n")}\n`

describe("run", () => {
  it("runs a job that imports nothing, sums up its failures, and resumes", async () => {
    const cwd = scratch({
      "halve.mjs": `export default async (n) => { if (n % 2 && !process.env.FIXED) throw new Error(n + " is odd"); return n / 2 }`,
      "in.txt": lines(4)
    })
    const first = await cli(["run", "halve.mjs", "in.txt"], { cwd })
    expect(first.code).toBe(1)
    expect(parseLines(first.stdout).map(({ status }) => status)).toEqual(["succeeded", "failed", "succeeded", "failed"])
    expect(first.stderr).toMatch(
      /^line 2: Error: 1 is odd\n2 succeeded, 2 failed in .*\n {2}2 × Error: … is odd\n {6}line 2: "1" → Error: 1 is odd\n/
    )
    expect(existsSync(join(cwd, ".taskwright/halve.db"))).toBe(true)

    const second = await cli(["run", "halve.mjs", "-", "--out", "new/out.jsonl"], {
      cwd,
      env: { FIXED: "1" },
      input: "9\n3\n2\n1\n0\n"
    })
    expect(second).toMatchObject({
      code: 0,
      stdout: "",
      stderr: expect.stringContaining("3 succeeded, 2 skipped (already done")
    })
    expect(readLines(join(cwd, "new/out.jsonl")).map(({ value }) => value)).toEqual([4.5, 1.5, 1, 0.5, 0])
  })

  it("runs a TypeScript job with a schema over a CSV file, quietly", async () => {
    const cwd = scratch({
      "job.ts": `
        import { Effect, Schema } from "effect"
        import { Job } from "taskwright/batch"
        const input = Schema.Struct({ id: Schema.String, price: Schema.Number })
        export default Job.make({ name: "tax", input, run: (row: typeof input.Type) => Effect.succeed([row.id, row.price * 2]) })`,
      "in.csv": "id,price\n007,1.5\n"
    })
    const { code, stdout, stderr } = await cli(["run", "job.ts", "in.csv", "--quiet"], { cwd })
    expect([code, stderr, parseLines(stdout)[0].value]).toEqual([0, "", ["007", 3]])
  })

  it("applies --retries, --timeout, --rate and --fail-fast", async () => {
    const cwd = scratch({ "job.js": "export default () => new Promise(() => {})", "in.txt": lines(5) })
    const flags = ["-j1", "--retries", "1", "--timeout", "20ms", "--rate", "1000/s", "--fail-fast"]
    const { code, stdout, stderr } = await cli(["run", "job.js", "in.txt", ...flags], { cwd })
    expect(parseLines(stdout)).toMatchObject([{ attempts: 2, error: { _tag: "TimeoutException" } }])
    expect([code, stderr]).toEqual([1, expect.stringContaining("Stopped at the limit on failures")])
  })

  it("finds its files even if the job changes folder", async () => {
    const cwd = scratch({ "job.mjs": "export default () => process.chdir('/')", "in.txt": lines(1) })
    const { stdout } = await cli(["run", "job.mjs", "in.txt", "--report", "report.html"], { cwd })
    expect([parseLines(stdout).length, existsSync(join(cwd, "report.html"))]).toEqual([1, true])
  })

  it("escapes users' text in the summary", async () => {
    const cwd = scratch({
      "job.mjs": "export default (item) => { throw item }",
      "in.txt": "\u001b[2Jhttp://u:secret@h\n"
    })
    const { stderr } = await cli(["run", "job.mjs", "in.txt"], { cwd })
    expect(stderr).toContain("\\u001b[2Jhttp://u:***@h")
    expect(stderr).not.toContain("\u001b")
    expect(stderr).not.toContain("secret")
  })

  it("keeps stdout for results, streams them, and passes params and masked secrets", async () => {
    const cwd = scratch({
      "job.mjs": `
        console.log("loading")
        export default async (n, { params, count }) => {
          process.stdout.write("doing " + n + "\\n")
          count("calls")
          if (n === "1") throw new Error("refused " + process.env.SERVICE_WORD)
          return params.prefix + n
        }`,
      ".env": '\ufeffSERVICE_WORD="open-sesame"\r\n',
      "in.txt": lines(5)
    })
    const flags = ["--stream", "--limit", "2", "-j1", "--param", "prefix=a=", "--env-file", ".env", "--out", "out.csv"]
    const { code, stdout, stderr } = await cli(["run", "job.mjs", "in.txt", ...flags], { cwd })
    expect(parseLines(stdout)).toMatchObject([{ value: "a=0" }, { error: { message: "refused ***" } }])
    expect([code, stdout]).toEqual([1, readFileSync(join(cwd, "out.csv"), "utf8")])
    expect(stderr).toMatch(
      /^loading\n.*use --table out\.csv\ndoing 0\ndoing 1\n[^]*: 2 calls\n[^]*Stopped at the --limit/
    )
    expect(readFileSync(join(cwd, ".taskwright/job.db"), "latin1")).not.toContain("sesame")
  })

  it("lets a job flush on beforeExit, as often as it asks", async () => {
    const cwd = scratch({
      "job.mjs": `
        import { appendFile } from "node:fs/promises"
        const buffer = []
        process.on("beforeExit", () => buffer.length > 0 && appendFile("flushed", buffer.shift()))
        export default (n) => void buffer.push(n)`,
      "in.txt": lines(3)
    })
    const { code } = await cli(["run", "job.mjs", "in.txt"], { cwd })
    expect([code, readFileSync(join(cwd, "flushed"), "utf8")]).toEqual([0, "012"])
  })

  it("says in one line that libsql's binary is missing", async () => {
    const cwd = scratch({
      "job.mjs": "export default () => 1",
      "in.txt": lines(1),
      "absent.cjs": `require.extensions[".node"] = () => { throw new Error("Cannot find module\\nRequire stack:") }`
    })
    const { code, stderr } = await cli(["run", "job.mjs", "in.txt"], { cwd, env: { NODE_OPTIONS: "-r ./absent.cjs" } })
    expect([code, stderr]).toEqual([2, expect.stringMatching(/^taskwright: cannot load libsql[^\n]*Install[^\n]*\n$/)])
  })
})
