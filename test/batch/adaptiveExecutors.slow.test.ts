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

/**
 * A folder with a job of 60 items. Its service refuses the first call with a pause of two seconds and takes the others,
 * so what it sees depends on the limiter alone, and not on how fast the machine is.
 */
const setUp = async () => {
  const seen = { calls: 0, inPause: 0 }
  let pausedUntil
  const server = createServer((_, response) => {
    seen.calls++
    if (pausedUntil === undefined) {
      pausedUntil = performance.now() + 2000
      return response.writeHead(429, { "retry-after": "2" }).end()
    }
    // No call ends in the pause, so none but the first eight may begin.
    if (performance.now() < pausedUntil) seen.inPause++
    setTimeout(() => response.end(), Math.max(0, pausedUntil - performance.now()))
  }).listen(0, "127.0.0.1")
  await once(server, "listening")
  onTestFinished(() => (server.closeAllConnections(), server.close()))
  const cwd = scratch({ "job.mjs": job, "items.jsonl": numbers(60).join("\n") })
  const options = { cwd, env: { SERVICE: `http://127.0.0.1:${server.address().port}` } }
  const run = async (...flags) => {
    const { code } = await cli(["run", "job.mjs", "items.jsonl", "--adaptive", "--retries", "0", ...flags], options)
    expect([code, seen.calls]).toEqual([0, 61])
    expect(seen.inPause).toBeLessThanOrEqual(7)
  }
  return { run, options }
}

it("one limit and one pause hold over all threads", async () => (await setUp()).run("--threads", "2"))

it("one limit and one pause hold over all of a queue's workers", async (context) => {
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
