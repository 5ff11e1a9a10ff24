import { Queue } from "bullmq"
import { Redis } from "ioredis"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { createServer } from "node:net"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { onTestFinished, vi } from "vitest"
import { needs, scratch, startCli } from "../../support/process.js"

export const actsJob = fileURLToPath(new URL("fixtures/acts.mjs", import.meta.url))

/** Repeats a check until it passes. */
export const eventually = (check) => vi.waitFor(check, { timeout: 100_000, interval: 25 })

/** A loopback port that was free a moment ago. */
export const closedPort = async () => {
  const server = createServer().listen(0, "127.0.0.1")
  await once(server, "listening")
  const { port } = server.address()
  await once(server.close(), "close")
  return port
}

/** A redis-server for this test alone. `stop` kills it, and `start` brings it back with what was last saved. */
export const startRedis = async (context, { args = [], password, db = 0 } = {}) => {
  needs(context, "redis-server")
  const port = await closedPort()
  const all = ["--port", port, "--bind", "127.0.0.1", "--save", "", "--dir", scratch(), ...args]
  let child
  const start = () =>
    new Promise((resolve, reject) => {
      let output = ""
      child = spawn("redis-server", [...all, ...(password ? ["--requirepass", password] : [])])
      child.stdout.on("data", (text) => /Ready to accept/.test((output += text)) && resolve())
      child.on("exit", () => reject(new Error(`redis-server ended:\n${output}`)))
    })
  await start()
  const client = new Redis({ host: "127.0.0.1", port, password, db, maxRetriesPerRequest: null }).on("error", () => {})
  onTestFinished(() => {
    client.disconnect()
    child.kill("SIGKILL")
  })
  const queue = (name = "acts@1") =>
    new Queue(name, { connection: client, prefix: "taskwright:v1", skipMetasUpdate: true }).on("error", () => {})
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    client,
    start,
    stop: () => (child.kill("SIGKILL"), once(child, "exit")),
    signal: (name) => child.kill(name),
    queue,
    /** BullMQ's own count of the jobs in each state. */
    counts: (name) => queue(name).getJobCounts("waiting", "active", "completed", "failed"),
    /** The keys that belong to single entries. */
    entryKeys: () => client.keys(`taskwright:v1:*:${"?".repeat(16)}.${"?".repeat(22)}*`)
  }
}

export const noJobs = { waiting: 0, active: 0, completed: 0, failed: 0 }

/** `count` items with one act, whose ids are the prefix and a number. */
export const itemsOf = (act, count, prefix = act) =>
  Array.from({ length: count }, (_, number) => ({ id: `${prefix}${number}`, act }))

const jsonLines = (text) =>
  text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line))

/** A folder in which to run the acts job, through the queue at `url` or, without one, locally. */
export const stage = (url, { job = actsJob, env } = {}) => {
  const cwd = scratch()
  const queue = url === undefined ? [] : ["--queue", url]
  const read = (file) => (existsSync(join(cwd, file)) ? jsonLines(readFileSync(join(cwd, file), "utf8")) : [])
  const start = (args, more) => startCli(args, { cwd, env: { TASKWRIGHT_QUEUE: "", ...env, ...more } })
  const events = (kind) =>
    read("trace.log")
      .filter(([event]) => event === kind)
      .map(([, id, pid, time]) => ({ id, pid, time }))
  let inputs = 0
  return {
    cwd,
    start,
    events,
    ids: (kind) => events(kind).map(({ id }) => id),
    results: (file = "out.jsonl") => read(file),
    touch: (file) => writeFileSync(join(cwd, file), ""),
    run: (items, ...flags) => {
      const input = `input${inputs++}.jsonl`
      writeFileSync(join(cwd, input), items.map((item) => `${JSON.stringify(item)}\n`).join(""))
      return start(["run", job, input, "--out", "out.jsonl", ...queue, ...flags])
    },
    worker: async (flags = [], more = {}) => {
      const worker = start(["worker", job, ...queue, ...flags], more)
      await worker.printed(/Listening/)
      return worker
    }
  }
}
