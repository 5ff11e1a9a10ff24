import { Queue } from "bullmq"
import * as Effect from "effect/Effect"
import { Redis } from "ioredis"
import { spawnSync } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { Parallel } from "taskwright"
import { Batch, RedisQueue } from "taskwright/batch"
import { compare } from "../compare.mjs"
import noop from "../queue/noop.mjs"
import { start, startRedis } from "../queue/processes.mjs"
import uneven from "../queue/uneven.mjs"
import wait from "../queue/wait.mjs"

if (spawnSync("redis-server", ["--version"]).error !== undefined) {
  console.log("Skipped: redis-server is not installed.")
  process.exit(0)
}

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url))
const folder = mkdtempSync(join(tmpdir(), "taskwright-bench-"))
const redis = await startRedis()
const connection = { host: "127.0.0.1", port: redis.port }
const client = new Redis(connection)

const startWorker = (job, concurrency, url = redis.url) => {
  const args = ["worker", path(`../queue/${job.name}.mjs`), "--queue", url, "-j", String(concurrency)]
  return start(process.execPath, [path("../../../dist/cli/main.js"), ...args], /Listening/)
}

const runBatch = async (job, items, url = redis.url) => {
  const batch = Batch.run(job, Parallel.range(0, items), { journal: join(folder, "bench.db"), fresh: true })
  const { succeeded } = await Effect.runPromise(Effect.provide(batch, RedisQueue.layer({ url })))
  if (succeeded !== items) throw new Error(`${succeeded} of ${items} items succeeded`)
}

const startBareWorker = (job, concurrency) =>
  start(process.execPath, [path("../queue/bareWorker.mjs"), job.name, redis.port, concurrency], /Listening/)
const several = (count, startOne) => Promise.all(Array.from({ length: count }, startOne))
const stopAll = (workers) => Promise.all(workers.map(({ stop }) => stop()))

/** Like a run, it connects first and disconnects last. It adds one job for each item, and waits until all are done. */
const runBare = async ({ name }, workers, items) => {
  const queue = new Queue(name, { connection })
  const completed = new Promise((resolve) => {
    let left = items
    for (const { child } of workers)
      child.removeAllListeners("message").on("message", (count) => (left -= count) === 0 && resolve())
  })
  for (let from = 0; from < items; from += 1000) {
    await queue.addBulk(Array.from({ length: 1000 }, (_, offset) => ({ name: "item", data: from + offset })))
  }
  await completed
  await queue.close()
}

const [worker, bareWorker] = await Promise.all([startWorker(noop, 64), startBareWorker(noop, 64)])
const compareNoOps = (items) =>
  compare(`${items} no-op items, one worker process at concurrency 64; ours also collects and journals each result`, {
    ours: () => runBatch(noop, items),
    peers: { "bare BullMQ, one job an item, no results collected": () => runBare(noop, [bareWorker], items) },
    items,
    rounds: 3,
    target: 1.5
  })
// Two sizes, as the collection before each round discards the compiled code of our run, but not the bare worker's.
const items = 50_000
await compareNoOps(20_000)
await compareNoOps(items)

const redisMicros = async () => {
  const info = await client.info("cpu")
  return ["sys", "user"].reduce((sum, kind) => sum + info.match(new RegExp(`used_cpu_${kind}:(.*)`))[1] * 1e6, 0)
}
const redisBefore = await redisMicros()
const before = performance.eventLoopUtilization()
await runBatch(noop, items)
const busyMicros = {
  "one run and its journal": performance.eventLoopUtilization(before).active * 1000,
  "one Redis": (await redisMicros()) - redisBefore
}
console.log("Where each single-threaded part would be busy all the time, from its busy time in one such run")
for (const [part, micros] of Object.entries(busyMicros)) {
  const perSecond = Number(((items * 1e6) / micros).toPrecision(2)).toLocaleString("en-US")
  console.log(`  ${part}: ${Math.round(micros / items)} µs an item, ${perSecond} items a second`)
}
await stopAll([worker, bareWorker])

const [ours, theirs] = [
  await several(4, () => startWorker(uneven, 8)),
  await several(4, () => startBareWorker(uneven, 8))
]
await compare("900 items of 5 ms, then 100 of 250 ms, on 4 workers at concurrency 8", {
  ours: () => runBatch(uneven, 1000),
  peers: { "bare BullMQ, one job an item": () => runBare(uneven, theirs, 1000) },
  target: 1 / 1.15
})
await stopAll([...ours, ...theirs])

// Another database number has its own workers.
const alone = `${redis.url}/1`
const slowItems = 1280
const workers = [await startWorker(wait, 8, alone), ...(await several(4, () => startWorker(wait, 8)))]
await compare(`${slowItems} items of 50 ms, on 4 workers at concurrency 8`, {
  ours: () => runBatch(wait, slowItems),
  peers: { "1 worker": () => runBatch(wait, slowItems, alone) },
  items: slowItems,
  rounds: 3,
  target: 3.5
})
await stopAll(workers)

client.disconnect()
await redis.stop()
rmSync(folder, { recursive: true })
