import { Effect, FastCheck } from "effect"
import { spawnSync } from "node:child_process"
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { entriesOf, numbers, parseLines, readLines } from "../support/batch.js"
import { binary, cli, needs, scratch, startCli } from "../support/process.js"

const lines = (count) => `${numbers(count).join("\n")}\n`
const recordedIn = (cwd) => Effect.runPromise(entriesOf(join(cwd, ".taskwright/job.db")))

/** Runs the command with every file limited in size, which to a writer is a full disk. */
const withFilesUpTo = (kilobytes, args, cwd) =>
  spawnSync("bash", ["-c", `ulimit -f ${kilobytes} && exec "$@"`, "bash", process.execPath, binary, ...args], {
    cwd,
    encoding: "utf8"
  })

it(
  "after 20 kills every item has one result, and only those in flight or in the last group ran twice",
  { timeout: 300_000 },
  async () => {
    const [count, concurrency, group] = [30_000, 8, 64]
    const cwd = scratch({
      // The job only names the moment: the signal comes from outside, at whatever the run is doing by then.
      "job.mjs": `
      import { openSync, writeSync } from "node:fs"
      const log = openSync("ran.log", "w")
      let left = Number(process.env.ITEMS)
      export default async (n) => {
        writeSync(log, n + "\\n")
        if (--left === 0) writeSync(2, "now")
        if (left < -300) await new Promise(() => setInterval(() => {}, 1000))
        if (n % 7 === 0) await new Promise(setImmediate)
        return n * 2
      }`,
      "in.txt": lines(count)
    })
    const args = ["run", "job.mjs", "in.txt", `-j${concurrency}`, "--out", "out.jsonl"]
    const ran = () => parseLines(readFileSync(join(cwd, "ran.log"), "utf8"))
    let done = new Set()
    for (const items of FastCheck.sample(FastCheck.integer({ min: 1, max: 1100 }), {
      seed: 7,
      numRuns: 20,
      unbiased: true
    })) {
      const run = startCli(args, { cwd, env: { ITEMS: String(items) } })
      await run.printed(/now/)
      run.child.kill("SIGKILL")
      expect((await run.done).signal).toBe("SIGKILL")
      const now = new Set((await recordedIn(cwd)).map(({ index }) => index))
      expect([...done].filter((n) => !now.has(n))).toEqual([])
      expect(ran().filter((n) => done.has(n))).toEqual([])
      expect(ran().filter((n) => !now.has(n)).length).toBeLessThanOrEqual(concurrency + group)
      done = now
    }
    expect(done.size).toBeGreaterThan(5000)
    expect((await cli(args, { cwd })).code).toBe(0)
    expect(ran()).toHaveLength(count - done.size)
    expect(readLines(join(cwd, "out.jsonl")).map(({ index, value }) => [index, value])).toEqual(
      numbers(count).map((n) => [n, n * 2])
    )
  }
)

it("a disk that fills stops the run, and what was recorded is kept", async () => {
  const cwd = scratch({ "job.mjs": "export default async (n) => n.repeat(100)", "in.txt": lines(5000) })
  const full = withFilesUpTo(600, ["run", "job.mjs", "in.txt"], cwd)
  expect([full.status, full.stderr]).toEqual([
    2,
    expect.stringMatching(/\ntaskwright: cannot use the journal .*disk is full[^\n]*\n$/)
  ])
  const kept = (await recordedIn(cwd)).length
  expect(kept).toBeGreaterThan(0)
  const { code, stderr } = await cli(["run", "job.mjs", "in.txt", "--out", "out.jsonl"], { cwd })
  expect([code, stderr]).toEqual([0, expect.stringContaining(`${kept.toLocaleString("en-US")} skipped`)])

  writeFileSync(join(cwd, "report.html"), "old")
  const report = withFilesUpTo(1, ["status", "--report", "report.html"], cwd)
  expect([report.status, readFileSync(join(cwd, "report.html"), "utf8")]).toEqual([2, "old"])
  expect(readdirSync(cwd).filter((name) => name.endsWith(".tmp"))).toEqual([])
})

it.skipIf(!existsSync("/dev/full"))("a full disk under --out loses no result", async () => {
  const cwd = scratch({ "job.mjs": "export default () => 1", "in.txt": lines(3) })
  const { code, stderr } = await cli(["run", "job.mjs", "in.txt", "--out", "/dev/full"], { cwd })
  expect([code, stderr]).toEqual([2, expect.stringContaining("cannot write /dev/full: the disk is full")])
  expect(await recordedIn(cwd)).toHaveLength(3)
})

it("a closed stdout stops run and export with a message", async () => {
  const cwd = scratch({ "job.mjs": "export default (n) => n", "in.txt": lines(5000) })
  for (const args of [["run", "job.mjs", "in.txt"], ["export"]]) {
    const run = startCli(args, { cwd })
    run.child.stdout.destroy()
    expect(await run.done).toMatchObject({ code: 2, stderr: expect.stringContaining("stdout was closed") })
    expect(await recordedIn(cwd)).toHaveLength(5000)
  }
})

it("a thread blocked in a native call does not keep a finished run alive", async (context) => {
  needs(context, "mkfifo")
  const cwd = scratch({
    "job.mjs": 'import { readFileSync } from "node:fs"\nexport default (path) => readFileSync(path)',
    "in.txt": "silent\n"
  })
  spawnSync("mkfifo", ["silent"], { cwd })
  const { signal, stdout } = await cli(["run", "job.mjs", "in.txt", "--threads", "1", "--timeout", "1s"], { cwd })
  expect([signal, parseLines(stdout)[0].error._tag]).toEqual(["SIGTERM", "TimeoutException"])
})

it("a stray callback fails the item that is waiting for it", async () => {
  const cwd = scratch({
    "job.mjs": `export default (n) => new Promise((resolve) => setTimeout(() => {
      if (n === "1") throw new Error("thrown")
      if (n === "2") return void Promise.reject(new Error("floating"))
      resolve(n)
    }))`,
    "in.txt": lines(4)
  })
  const { code, stdout } = await cli(["run", "job.mjs", "in.txt"], { cwd })
  expect([code, parseLines(stdout).map(({ value, error }) => value ?? error.message)]).toEqual([
    1,
    ["0", "thrown", "floating", "3"]
  ])
})

it.each([
  ["while others run", 2],
  ["as the run ends", 1]
])("a stray callback of an item that has ended is reported %s", async (_, count) => {
  const cwd = scratch({
    "job.mjs": `export default async (n) => {
      if (n === "0") setTimeout(() => { throw new Error("late") }, 200)
      else await new Promise((resolve) => setTimeout(resolve, 400))
    }`,
    "in.txt": lines(count)
  })
  const { code, stdout, stderr } = await cli(["run", "job.mjs", "in.txt"], { cwd })
  expect([code, stderr]).toEqual([1, expect.stringMatching(/Error: late\n.*stray callback.*item 0/)])
  expect(parseLines(stdout).map(({ status }) => status)).toEqual(Array(count).fill("succeeded"))
})

it.each([
  ["never settles", "new Promise(() => {})", /never settles[^]*1 interrupted[^]*line 2: "1"/],
  ["ends the process", "new Promise(() => setTimeout(() => process.exit(0), 200))", /process\.exit/]
])("a job that %s does not exit 0", async (_, misdeed, message) => {
  const cwd = scratch({ "job.mjs": `export default (n) => n === "1" ? ${misdeed} : n`, "in.txt": lines(3) })
  const { code, stderr } = await cli(["run", "job.mjs", "in.txt"], { cwd })
  expect([code, stderr]).toEqual([1, expect.stringMatching(message)])
  expect((await recordedIn(cwd)).map(({ index }) => index)).toEqual([0, 2])
})

it.each([
  ["ends", 'writeFile("flushed", "")', 0],
  ["fails", 'writeFile("flushed", "").then(() => Promise.reject(new Error("unflushed")))', 1]
])("a flush on beforeExit that %s is seen through, though the job keeps the process alive", async (_, flush, code) => {
  const cwd = scratch({
    "job.mjs": `
      import { writeFile } from "node:fs/promises"
      setInterval(() => {}, 1000)
      process.once("beforeExit", () => void setTimeout(() => ${flush}, 2500))
      export default (n) => n`,
    "in.txt": lines(1)
  })
  expect([(await cli(["run", "job.mjs", "in.txt"], { cwd })).code, existsSync(join(cwd, "flushed"))]).toEqual([
    code,
    true
  ])
})
