// One job that means the same in Effect 3 and 4, run in every way that a job can be.
import assert from "node:assert/strict"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { readFileSync } from "node:fs"
import { createServer } from "node:net"
import { join } from "node:path"
import { attempt, jsonLines, run, writeFiles } from "./app.mjs"

const files = {
  "items.txt": "fine\ntyped\ndefect\nrejected\nslow\n",
  "job.ts": `import { Data, Effect } from "effect"
    import { appendFileSync } from "node:fs"
    class Refused extends Data.TaggedError("Refused")<{ readonly code: number }> {}
    const cleanUp = Effect.andThen(Effect.sleep(50), Effect.sync(() => appendFileSync("cleaned", "slow\\n")))
    export default (item: string) => Effect.gen(function* () {
      if (item === "typed") return yield* new Refused({ code: 7 })
      if (item === "defect") throw new TypeError("a bug")
      if (item === "rejected") yield* Effect.tryPromise(() => Promise.reject(new RangeError("from a client")))
      if (item === "slow") yield* Effect.ensuring(Effect.never, cleanUp)
      return "forkChild" in Effect ? 4 : 3
    })`,
  "inline.mjs": `import { Effect } from "effect"
    import { Batch, Job } from "taskwright/batch"
    import { createRuntime, map } from "taskwright/promise"
    const job = Job.make({ name: "inline", run: (n) => Effect.map(Effect.sleep(1), () => n * 2) })
    const runtime = createRuntime()
    const values = []
    const onResult = ({ value }) => void values.push(value)
    await runtime.run(Batch.run(job, [1, 2], { journal: false, concurrency: 1, onResult }))
    await runtime.shutdown()
    console.log(JSON.stringify(values), JSON.stringify(await map([1, 2], async (n) => n * 2)))`,
  "core.mjs": `import { Effect } from "effect"
    import { Parallel } from "taskwright"
    import { createRuntime } from "taskwright/promise"
    await createRuntime().run(Parallel.map([1], Effect.succeed)).then(console.log, (error) => console.log(error.message))`
}

const checkResults = (app, major, args) => {
  writeFiles(app, { cleaned: "" })
  const flags = ["--fresh", "--retries", "0", "--timeout", "3s", ...args]
  const { status, stderr } = attempt("taskwright", ["run", "job.ts", "items.txt", ...flags], app)
  assert.equal(status, 1, stderr)
  const [fine, typed, defect, rejected, slow] = jsonLines(run("taskwright", ["export"], app))
  assert.equal(fine.value, Number(major))
  assert.deepEqual([typed.error._tag, typed.error.code, typed.error.defect], ["Refused", 7, undefined])
  assert.deepEqual([defect.error.message, defect.error.defect], ["a bug", true])
  assert.match(defect.error.stack, /job\.ts:7:/)
  assert.deepEqual([rejected.error.name, rejected.error.message], ["RangeError", "from a client"])
  assert.equal(slow.error._tag, "TimeoutException")
  assert.equal(readFileSync(join(app, "cleaned"), "utf8"), "slow\n", "the finalizer of the interrupted item")
}

const freePort = async () => {
  const server = createServer().listen(0, "127.0.0.1")
  await once(server, "listening")
  const { port } = server.address()
  await once(server.close(), "close")
  return String(port)
}

const withWorker = async (app, use) => {
  const port = await freePort()
  const url = `redis://127.0.0.1:${port}`
  const children = [spawn("redis-server", ["--bind", "127.0.0.1", "--port", port, "--save", ""], { cwd: app })]
  try {
    for await (const text of children[0].stdout.iterator({ destroyOnReturn: false })) if (/Ready/.test(text)) break
    const binary = join(app, "node_modules/taskwright/dist/cli/main.js")
    children.push(spawn("node", [binary, "worker", "job.ts", "--queue", url], { cwd: app, stdio: "ignore" }))
    use(url)
  } finally {
    for (const child of children) child.kill("SIGKILL")
  }
}

/** `major` is the version of the Effect that `app` has. */
export const checkEffectJob = async (app, major) => {
  writeFiles(app, files)
  checkResults(app, major, [])
  checkResults(app, major, ["--threads", "2"])
  await withWorker(app, (url) => checkResults(app, major, ["--queue", url]))
  assert.equal(run("node", ["inline.mjs"], app).trim(), "[2,4] [2,4]")
  assert.match(run("node", ["core.mjs"], app), major === "3" ? /^\[ 1 \]/ : /Effect 4/)
}
