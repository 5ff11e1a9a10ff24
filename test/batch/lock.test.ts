import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { existsSync, linkSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { Batch } from "taskwright/batch"
import { entriesOf, jobOf, numbers, parseLines } from "../support/batch.js"
import { cli, scratch } from "../support/process.js"

const echo = jobOf(async (item) => item)

it.effect("a job that reads the journal's files keeps its lock, and no reader disturbs its log", () =>
  Effect.gen(function* () {
    const cwd = scratch({ "test.mjs": "export default () => 1", "in.txt": "a\n" })
    const journal = join(cwd, "test.db")
    const run = async (n) => {
      for (const file of readdirSync(cwd)) readFileSync(join(cwd, file))
      if (n < 3) return
      const commands = [
        ["status", "test.db", "--json"],
        ["run", "test.mjs", "in.txt", "--journal", "test.db", "--fresh"]
      ]
      const [status, second] = await Promise.all(commands.map((args) => cli(args, { cwd })))
      return [parseLines(status.stdout), second.stderr, existsSync(`${journal}-wal`)]
    }
    yield* Batch.run(jobOf(run), numbers(4), { journal, concurrency: 1 })
    expect((yield* entriesOf(journal))[3].value).toMatchObject([
      [{ state: "running", succeeded: 3 }],
      expect.stringContaining("in use by another run"),
      true
    ])
  })
)

it.effect("one journal has one lock, by whatever path it is named", () =>
  Effect.gen(function* () {
    const folder = scratch()
    const at = (name) => join(folder, name)
    mkdirSync(at("real"))
    symlinkSync("real", at("linked"))
    symlinkSync("real/test.db", at("dangling.db"))
    const tryOthers = () => {
      linkSync(at("real/test.db"), at("hard.db"))
      const others = ["real/test.db", "linked/test.db", "hard.db"].flatMap((name) =>
        [false, true].map((fresh) => Effect.flip(Batch.run(echo, ["b"], { journal: at(name), fresh })))
      )
      return Effect.map(Effect.all(others), (errors) => errors.map(({ reason }) => reason))
    }
    yield* Batch.run(jobOf(tryOthers), ["a"], { journal: at("dangling.db") })
    expect((yield* entriesOf(at("linked/test.db")))[0].value).toEqual(Array(6).fill("inUse"))
  })
)

it.effect("a run whose journal is deleted stops, and does not record into nothing", () =>
  Effect.gen(function* () {
    const folder = join(scratch(), "gone")
    let ran = 0
    const job = jobOf(async () => (ran++, rmSync(folder, { recursive: true, force: true })))
    const error = yield* Effect.flip(Batch.run(job, numbers(5000), { journal: join(folder, "test.db") }))
    expect([error.message, ran < 1000]).toEqual([expect.stringContaining("was removed or moved"), true])
  })
)
