import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { numbers, parseLines, readLines } from "../support/batch.js"
import { cli, scratch, startCli } from "../support/process.js"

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

  it.each([
    [["missing.mjs", "in.txt"], /missing\.mjs: there is no such file/],
    [["in.txt", "job.mjs"], /comes before the input/],
    [["named.mjs", "in.txt"], /no default export/],
    [["broken.mjs", "in.txt"], /no token.*broken\.mjs:1/],
    [["job.mjs", "missing.txt"], /missing\.txt/],
    [["job.mjs", "in.txt", "--out", "job.mjs"], /would overwrite the job/],
    [["job.mjs", "in.txt", "--out", "."], /it is a folder/],
    [["job.mjs", "in.txt", "--param", "model"], /like model=small/],
    [["job.mjs", "in.txt", "--table", "done.pdf"], /\.xlsx/],
    [["job.mjs", "in.txt", "--rate", "10"], /like 10\/s/],
    [["job.mjs", "in.txt", "--max-failures", "101%"], /up to 100%/],
    [["job.mjs", "in.txt", "--threads", "2", "--queue", "redis://127.0.0.1:1"], /give --threads to those/]
  ])("refuses %j in one line", async (args, message) => {
    const cwd = scratch({
      "job.mjs": "export default () => 1",
      "named.mjs": "export const run = () => 1",
      "broken.mjs": 'throw new Error("no token")',
      "in.txt": "a\n"
    })
    const { code, stderr } = await cli(["run", ...args], { cwd })
    expect(stderr).toMatch(message)
    expect([code, stderr.split("\n").length, existsSync(join(cwd, ".taskwright"))]).toEqual([2, 2, false])
  })
})

describe("Ctrl-C", () => {
  const start = async () => {
    const cwd = scratch({
      "job.mjs": `
        import { existsSync } from "node:fs"
        import { setTimeout } from "node:timers/promises"
        export default async (n, { signal }) => {
          console.log("started", n)
          while (n >= 2 && !existsSync("go")) await setTimeout(10, null, { signal })
        }`,
      "in.txt": lines(10)
    })
    const args = ["run", "job.mjs", "in.txt", "-j2", "--out", "out.jsonl"]
    const run = startCli(args, { cwd })
    await run.printed(/started 3/)
    const go = () => writeFileSync(join(cwd, "go"), "")
    const recorded = () => readLines(join(cwd, "out.jsonl")).map(({ index }) => index)
    return { ...run, cwd, go, recorded, again: () => cli(args, { cwd }) }
  }

  it.each([
    ["SIGINT", 130],
    ["SIGTERM", 143]
  ])("%s once drains", async (signal, code) => {
    const run = await start()
    run.child.kill(signal)
    await run.printed(/stopping/)
    run.go()
    expect(await run.done).toMatchObject({ code, stderr: expect.stringContaining("4 succeeded") })
    expect(run.recorded()).toEqual(numbers(4))
    expect((await run.again()).stderr).toContain("6 succeeded, 4 skipped")
  })

  it("twice cancels", async () => {
    const run = await start()
    run.child.kill("SIGINT")
    await run.printed(/stopping/)
    run.child.kill("SIGINT")
    expect(await run.done).toMatchObject({ code: 130, stderr: expect.stringContaining("2 succeeded, 2 interrupted") })
    expect(run.recorded()).toEqual(numbers(2))
    run.go()
    expect((await run.again()).stderr).toContain("8 succeeded, 2 skipped")
  })

  it("ends a run that waits on stdin", async () => {
    const run = startCli(["run", "job.mjs", "-", "--input-format", "lines"], {
      cwd: scratch({ "job.mjs": "export default (item) => console.log('got', item)" })
    })
    run.child.stdin.write("a\n")
    await run.printed(/got a/)
    run.child.kill("SIGINT")
    expect(await run.done).toMatchObject({ code: 130, stderr: expect.stringContaining("1 succeeded") })
  })

  it("refuses a second run while the first lives, shows it in status, and resumes once it is killed", async () => {
    const run = await start()
    const status = async () => JSON.parse((await cli(["status", "--json"], { cwd: run.cwd })).stdout)
    expect(await run.again()).toMatchObject({ code: 2, stderr: expect.stringContaining("in use by another run") })
    expect(await status()).toMatchObject({ state: "running", total: 10, succeeded: 2, pending: 8 })
    run.child.kill("SIGKILL")
    await run.done
    expect((await status()).state).toBe("stopped")
    run.go()
    expect(await run.again()).toMatchObject({ code: 0, stderr: expect.stringContaining("8 succeeded, 2 skipped") })
    expect(readFileSync(join(run.cwd, "out.jsonl"), "utf8").split("\n")).toHaveLength(11)
  })
})
