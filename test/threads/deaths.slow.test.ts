import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { execFileSync } from "node:child_process"
import { closeSync, constants, openSync } from "node:fs"
import { join } from "node:path"
import { Threads } from "taskwright/threads"
import { watchUnobserved } from "../support/effects.js"
import { needs, scratch } from "../support/process.js"
import { numbersWith, open, sharedCells } from "./support.js"

it.scopedLive("a timeout fails only the spinning item of a chunk", () =>
  Effect.gen(function* () {
    const pool = yield* open({ grace: 0 })
    const outcomes = yield* pool.settle("act", numbersWith(20_000, { 12_345: "spin" }), { timeout: "3 seconds" })
    expect(outcomes[12_345].error._tag).toBe("TimeoutException")
    expect(outcomes.filter((outcome, n) => outcome.value === n)).toHaveLength(19_999)
  })
)

it.live("a timeout gives up a thread that is blocked in a native call, and says so", (context) =>
  Effect.gen(function* () {
    needs(context, "mkfifo")
    const fifo = join(scratch(), "fifo")
    execFileSync("mkfifo", [fifo])
    const program = Effect.gen(function* () {
      const pool = yield* open({ size: 1, grace: 0 })
      const error = yield* Effect.flip(pool.run("readFile", fifo, { timeout: 1000 }))
      return [error._tag, yield* pool.run("double", 2)]
    })
    const { exit, unobserved } = yield* watchUnobserved(Effect.scoped(program))
    // This open succeeds only if the thread is still waiting at the other end, and it sets the thread free.
    closeSync(openSync(fifo, constants.O_WRONLY | constants.O_NONBLOCK))
    expect(exit.value).toEqual(["TimeoutException", 4])
    expect(unobserved.flatMap((one) => one.errors)).toMatchObject([{ reason: "stuck" }])
  })
)

it.scopedLive.each([
  ["exit", { reason: "exit", exitCode: 7 }],
  ["crash", { reason: "crash", cause: { name: "TypeError" } }],
  ["hog", { reason: "outOfMemory" }]
])("a thread that dies by %s fails its item and no other", ([how, expected]) =>
  Effect.gen(function* () {
    const pool = yield* open({ maxMemoryMb: 32 })
    const data = sharedCells(5000)
    const outcomes = yield* pool.settle("act", numbersWith(5000, { 3000: how }), { data })
    expect(outcomes[3000].error).toBeInstanceOf(Threads.WorkerFailed)
    expect(outcomes[3000].error).toMatchObject(expected)
    expect(outcomes.filter((outcome, n) => outcome.value === n)).toHaveLength(4999)
    if (how !== "hog") expect(data.every((runs) => runs === 1)).toBe(true)
  })
)

it.scopedLive("a thread that dies runs no item twice under forEach, or with chunks of 1", () =>
  Effect.gen(function* () {
    const pool = yield* open({ maxMemoryMb: 32 })
    for (const [loop, maxChunkSize] of [[pool.forEach], [pool.map, 1]]) {
      const data = sharedCells(500)
      const options = { data, maxChunkSize, onFailure: "continue" }
      const { failures } = yield* Effect.flip(loop("act", numbersWith(500, { 300: "hog" }), options))
      expect([failures.map(({ index }) => index), data.every((runs) => runs === 1)]).toEqual([[300], true])
    }
  })
)
