import { once } from "node:events"
import { createServer } from "node:http"
import { expect, it, onTestFinished } from "vitest"
import { numbers } from "../support/batch.js"
import { cli, scratch, startCli } from "../support/process.js"
import { startRedis } from "./queue/support.js"

const job = `export default async (id) => {
  const response = await fetch(process.env.SERVICE + "/" + id)
  if (!response.ok) throw response
  return response.text()
}`

/** A folder with a job of 150 items, whose service takes three calls at once. */
const setUp = async () => {
  const seen = { busy: 0, served: 0, refused: 0 }
  const server = createServer((_, response) => {
    if (seen.busy === 3) return (seen.refused++, response.writeHead(429).end())
    seen.busy++
    setTimeout(() => (seen.busy--, seen.served++, response.end()), 10)
  }).listen(0, "127.0.0.1")
  await once(server, "listening")
  onTestFinished(() => (server.closeAllConnections(), server.close()))
  const cwd = scratch({ "job.mjs": job, "items.jsonl": numbers(150).join("\n") })
  const options = { cwd, env: { SERVICE: `http://127.0.0.1:${server.address().port}` } }
  const run = async (...flags) => {
    const { code } = await cli(["run", "job.mjs", "items.jsonl", "--adaptive", "--retries", "0", ...flags], options)
    expect([code, seen.served]).toEqual([0, 150])
    // How many exactly depends on how busy the machine is.
    expect(seen.refused).toBeLessThan(seen.served)
  }
  return { run, options }
}

it("one limit holds over all threads", async () => (await setUp()).run("--threads", "2"))

it("one limit holds over all of a queue's workers", async (context) => {
  const { url } = await startRedis(context)
  const { run, options } = await setUp()
  await Promise.all([1, 2].map(() => startCli(["worker", "job.mjs", "--queue", url], options).printed(/Listening/)))
  await run("--queue", url)
})

it("a command's exit code 75 means later, and spends no retry", async () => {
  const script = `echo {} >> tries; [ "$(wc -l < tries)" -gt 4 ] || exit 75`
  const args = ["exec", "--adaptive", "--retries", "0", "--shell", script]
  expect((await cli(args, { cwd: scratch(), input: "a\nb\n" })).code).toBe(0)
})
