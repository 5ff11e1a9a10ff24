import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { numbers, readLines } from "../support/batch.js"
import { cli, scratch, startCli } from "../support/process.js"

const lines = (count) => `${numbers(count).join("\n")}\n`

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
