import { FastCheck } from "effect"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { numbers, parseLines, readLines } from "../support/batch.js"
import { scratch, startCli } from "../support/process.js"
import { eventually, startRedis } from "./queue/support.js"

const [count, kills, concurrency, size] = [3000, 6, 2, 10]

// No item passes the gate, so that a kill always finds the run at work, however late it comes.
const prelude = `
  import { appendFileSync, readFileSync } from "node:fs"
  import { setTimeout } from "node:timers/promises"
  import { Job } from "taskwright/batch"
  const log = (...event) => appendFileSync("events", JSON.stringify(event) + "\\n")
  const gate = async (n) => { while (n > Number(readFileSync("gate", "utf8"))) await setTimeout(10) }`

const jobs = {
  steps: `${prelude}
    export default Job.make({ name: "steps", run: async (n, { step }) => {
      await gate(n)
      const logged = async (name, value) => {
        const saved = await step(name, async () => (log("ran", n, name), await setTimeout(n % 2), value))
        log("returned", n, name)
        return saved
      }
      return logged("double", (await logged("parse", Number(n))) * 2)
    } })`,
  groups: `${prelude}
    export default Job.grouped({ name: "groups", size: ${size}, run: async (items) => {
      await gate(items[0])
      await setTimeout(2)
      return items.map((n) => (log("ran", n), n * 2))
    } })`
}

/** Runs the job to its end through kills at seeded points, and gives what it logged. */
const throughKills = async (context, shape, executor) => {
  const cwd = scratch({ "job.mjs": jobs[shape], "in.txt": numbers(count).join("\n"), events: "", gate: "0" })
  const flags = {
    local: () => [`-j${concurrency}`],
    threads: () => ["--threads", String(concurrency)],
    queue: async () => ["--queue", (await startRedis(context)).url, `-j${concurrency}`]
  }
  const where = await flags[executor]()
  const commands = {
    run: ["run", "job.mjs", "in.txt", "--out", "out.jsonl", ...where],
    ...(executor === "queue" && { worker: ["worker", "job.mjs", "--lock-duration", "3s", ...where] })
  }
  const names = Object.keys(commands)
  const alive = Object.fromEntries(names.map((name) => [name, startCli(commands[name], { cwd })]))
  const events = () => parseLines(readFileSync(join(cwd, "events"), "utf8").replace(/[^\n]*$/, ""))
  const offsets = FastCheck.sample(FastCheck.integer({ min: 50, max: 250 }), {
    seed: 5,
    numRuns: kills,
    unbiased: true
  })
  for (const [nth, offset] of offsets.entries()) {
    const point = nth * 400 + offset
    writeFileSync(join(cwd, "gate"), String(point + 150))
    await eventually(() => expect(events().some(([, n]) => Number(n) >= point)).toBe(true))
    const victim = names[nth % names.length]
    alive[victim].child.kill("SIGKILL")
    expect((await alive[victim].done).signal).toBe("SIGKILL")
    alive[victim] = startCli(commands[victim], { cwd })
  }
  writeFileSync(join(cwd, "gate"), String(count))
  expect((await alive.run.done).code).toBe(0)
  expect(readLines(join(cwd, "out.jsonl")).map(({ index, value }) => [index, value])).toEqual(
    numbers(count).map((n) => [n, n * 2])
  )
  return events()
}

describe.each(["local", "threads", "queue"])("killed at random, %s", { timeout: 300_000 }, (executor) => {
  it("a step that has returned never runs again, and only those in flight run twice", async (context) => {
    const events = await throughKills(context, "steps", executor)
    const returned = new Set()
    const ranAgain = events.filter(([kind, n, name]) => {
      if (kind === "returned") returned.add(`${n} ${name}`)
      return kind === "ran" && returned.has(`${n} ${name}`)
    })
    expect(ranAgain).toEqual([])
    expect(events.filter(([kind]) => kind === "ran").length - 2 * count).toBeLessThanOrEqual(kills * concurrency)
  })

  it("groups repeat no more than those in flight, one more, and the last commit", async (context) => {
    const repeats = (await throughKills(context, "groups", executor)).length - count
    expect(repeats).toBeLessThanOrEqual(kills * ((concurrency + 1) * size + 64))
  })
})
