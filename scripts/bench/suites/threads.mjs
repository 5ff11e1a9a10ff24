import * as NodeWorker from "@effect/platform-node/NodeWorker"
import * as PlatformWorker from "@effect/platform/Worker"
import { Effect, Exit, Scope } from "effect"
import { deepStrictEqual } from "node:assert"
import { Worker } from "node:worker_threads"
import { Piscina } from "piscina"
import { Query, Threads } from "taskwright/threads"
import { Tinypool } from "tinypool"
import { compare } from "../compare.mjs"
import { churn } from "../threads/work.mjs"

const size = 2
const work = new URL("../threads/work.mjs", import.meta.url)
const run = Effect.runPromise

const ourPool = Threads.pool(work, { size })
const platformPool = PlatformWorker.makePool({ size }).pipe(
  Effect.provide(NodeWorker.layer(() => new Worker(new URL("../threads/platformWorker.mjs", import.meta.url))))
)
const peerOptions = { filename: work.href, minThreads: size, maxThreads: size }

const scope = await run(Scope.make())
const pool = await run(Scope.extend(ourPool, scope))
const platform = await run(Scope.extend(platformPool, scope))
const piscina = new Piscina({ ...peerOptions, recordTiming: false })
const tinypool = new Tinypool(peerOptions)

// The best of many short runs, so that neither the compiler's warm-up nor a busy machine makes the items smaller.
const roundsPerMilli = Math.max(
  ...Array.from({ length: 500 }, () => {
    const start = performance.now()
    churn(2e5)
    return 2e5 / (performance.now() - start)
  })
)
const itemsOf = (count, millisOf) =>
  Array.from({ length: count }, (_, n) => Math.round(millisOf(n) * roundsPerMilli) + (n % 7))

const ours = (items) => run(pool.map("churn", items))
const oneByOne = (peer) => (items) => Promise.all(items.map((item) => peer.run(item)))
const onPlatform = (items) =>
  run(Effect.forEach(items, (item) => platform.executeEffect(item), { concurrency: 2 * size }))

/** The least that threads can cost: one message each way for each, with the work split evenly in advance. */
const presplit = (items) =>
  Promise.all(
    Array.from({ length: size }, (_, part) =>
      piscina.run(
        items.filter((_, n) => n % size === part),
        { name: "churnAll" }
      )
    )
  )

const row = async (title, items, peers, options) => {
  const sample = items.slice(0, 20)
  for (const map of [ours, ...Object.values(peers)]) deepStrictEqual(await map(sample), sample.map(churn))
  await compare(`${title}, ${size} threads`, {
    ours: () => ours(items),
    peers: Object.fromEntries(Object.entries(peers).map(([name, map]) => [name, () => map(items)])),
    bare: { "split in advance": () => presplit(items) },
    ...options
  })
}

const peers = { piscina: oneByOne(piscina), tinypool: oneByOne(tinypool), "@effect/platform Worker": onPlatform }
const oneThread = { "one thread": (items) => items.map(churn) }
const inChunks = (mapChunks) => async (items) => {
  const chunks = Array.from({ length: Math.ceil(items.length / 1000) }, (_, n) => items.slice(n * 1000, (n + 1) * 1000))
  return (await mapChunks(chunks)).flat()
}
const chunkedByHand = {
  "piscina, 1,000 a message": inChunks((chunks) =>
    Promise.all(chunks.map((chunk) => piscina.run(chunk, { name: "churnAll" })))
  ),
  "@effect/platform Worker, 1,000 a message": inChunks(onPlatform)
}

await row(
  "50,000 items of 1 us",
  itemsOf(50_000, () => 0.001),
  { piscina: peers.piscina, ...chunkedByHand, ...peers, ...oneThread },
  { target: 10, rounds: 3 }
)
await row(
  "200 items of 3.5 ms",
  itemsOf(200, () => 3.5),
  { ...peers, ...oneThread },
  { target: 1 / 1.05, rounds: 3 }
)
await row(
  "100 items of 3.5 ms, the last 10 of them 50x heavier",
  itemsOf(100, (n) => (n < 90 ? 3.5 : 175)),
  { piscina: peers.piscina },
  { target: 1 / 1.1, rounds: 3 }
)
await row(
  "20,000 items of 1 us and then 20 of 50 ms",
  itemsOf(20_020, (n) => (n < 20_000 ? 0.001 : 50)),
  { piscina: peers.piscina },
  { rounds: 3 }
)

const calls = 5000
const inTurn = async (call) => {
  for (let done = 0; done < calls; done++) await call()
}
await compare("One call at a time, there and back", {
  ours: () => run(Effect.repeatN(pool.run("churn", 1), calls - 1)),
  peers: { piscina: () => inTurn(() => piscina.run(1)), tinypool: () => inTurn(() => tinypool.run(1)) },
  items: calls,
  rounds: 3
})

const count = 5_000_000
const sum = { initial: () => 0, step: "add", combine: (left, right) => left + right }
await compare("Query.range(...).reduce: the cost of an item that only adds", {
  ours: () => run(Query.range(pool, 0, count).reduce(sum)),
  peers: {},
  items: count,
  rounds: 3
})

const untilFirstResult = (make, call) => () =>
  run(
    Effect.scoped(
      Effect.suspend(() => {
        const start = performance.now()
        return Effect.map(Effect.flatMap(make, call), () => ({ millis: performance.now() - start }))
      })
    )
  )
const newPiscina = Effect.acquireRelease(
  Effect.sync(() => new Piscina(peerOptions)),
  (fresh) => Effect.promise(() => fresh.destroy())
)
await compare("From no pool to the first result", {
  ours: untilFirstResult(ourPool, (fresh) => fresh.run("churn", 1)),
  peers: {
    piscina: untilFirstResult(newPiscina, (fresh) => Effect.promise(() => fresh.run(1))),
    "@effect/platform Worker": untilFirstResult(platformPool, (fresh) => fresh.executeEffect(1))
  },
  rounds: 3
})

await Promise.all([run(Scope.close(scope, Exit.void)), piscina.destroy(), tinypool.destroy()])
