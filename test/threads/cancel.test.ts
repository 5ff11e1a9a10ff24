import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Fiber } from "effect"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { Cancellation, Policy, Unobserved } from "taskwright"
import { watchUnobserved } from "../support/effects.js"
import { scratch } from "../support/process.js"
import { effects, numbers, open, reaches, sharedCells } from "./support.js"

const messagesOf = (unobserved) =>
  unobserved.flatMap((one) => [...one.failures, ...one.defects].map(({ error }) => error.message))

describe("cancelling asks first", () => {
  it.scopedLive.each(["sleep", "poll", "throwIfAborted"])("%s: finally runs and the thread is reused", (how) =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const data = sharedCells()
      const before = yield* pool.run("whoAmI", 0)
      const { exit, unobserved } = yield* watchUnobserved(
        Effect.flatMap(Effect.fork(pool.run("untilAborted", how, { data })), (fiber) =>
          Effect.zipRight(reaches(data, 0), Fiber.interrupt(fiber))
        )
      )
      expect([Exit.isInterrupted(exit.value), data[1], unobserved]).toEqual([true, 1, []])
      expect(yield* pool.run("whoAmI", 0)).toBe(before)
    })
  )

  it.scopedLive("interrupts an Effect, and reports a failed cleanup", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 }, effects)
      for (const cleanupFails of [false, true]) {
        const data = sharedCells()
        const run = Effect.flatMap(Effect.fork(pool.run("forever", cleanupFails, { data })), (fiber) =>
          Effect.zipRight(reaches(data, 0), Fiber.interrupt(fiber))
        )
        const { unobserved } = yield* watchUnobserved(run)
        expect([data[1], messagesOf(unobserved)]).toEqual(cleanupFails ? [0, ["cleanup"]] : [1, []])
      }
    })
  )

  it.scopedLive("through a token, which waits for the cleanup", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 3 })
      const token = yield* Cancellation.make()
      const data = sharedCells()
      const one = yield* Effect.fork(Effect.flip(pool.run("untilAborted", "poll", { data, token })))
      const many = yield* Effect.fork(
        Effect.flip(pool.map("untilAborted", Array(9).fill("sleep"), { data, token, concurrency: 2 }))
      )
      yield* reaches(data, 0, 3)
      yield* Cancellation.cancel(token, "enough")
      expect([data[0], data[1]]).toEqual([3, 3])
      for (const fiber of [one, many]) expect(yield* fiber).toMatchObject({ _tag: "Cancelled", reason: "enough" })
      expect(yield* pool.settle("double", [1], { token })).toEqual([{ _tag: "Cancelled", reason: "enough" }])
    })
  )

  it.scopedLive("takes a queued call out of the queue", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const data = sharedCells()
      const running = yield* Effect.fork(pool.run("gated", "gate", { data }))
      yield* reaches(data, 0)
      yield* Effect.flip(Policy.timeout(pool.run("countCalls", 0), 5))
      yield* Effect.flip(Policy.timeout(pool.map("countCalls", [0]), 5))
      Atomics.store(data, 1, 1)
      expect([yield* running, yield* pool.run("countCalls", 0)]).toEqual(["gate", 1])
    })
  )
})

describe("a timeout", () => {
  it.scopedLive.each(["spin", "hang"])("ends a thread that will not stop (%s), and replaces it", (how) =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1, grace: 20 })
      const data = sharedCells()
      const before = yield* pool.run("whoAmI", 0)
      const fiber = yield* Effect.fork(pool.run("act", how, { data }))
      yield* reaches(data, 0)
      yield* Fiber.interrupt(fiber)
      expect(yield* pool.run("whoAmI", 0)).not.toBe(before)
      expect(Cause.isTimeoutException(yield* Effect.flip(pool.run("act", how, { timeout: 20 })))).toBe(true)
    })
  )

  it.scopedLive("leaves out time in the queue", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const data = sharedCells()
      yield* Effect.fork(pool.run("gated", "gate", { data }))
      yield* reaches(data, 0)
      const options = { timeout: 1500 }
      const queued = yield* Effect.fork(
        Effect.all([pool.run("double", 1, options), pool.map("double", [2], options)], { concurrency: 2 })
      )
      yield* Effect.sleep(1600)
      Atomics.store(data, 1, 1)
      expect(yield* queued).toEqual([2, [4]])
    })
  )

  it.scopedLive("does not fire for a result that came while the caller was too busy to read it", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const data = sharedCells()
      const fiber = yield* Effect.fork(pool.run("gated", 1, { data, timeout: 1 }))
      yield* Effect.yieldNow()
      Atomics.wait(data, 0, 0)
      Atomics.wait(data, 3, 0, 1000)
      expect(yield* fiber).toBe(1)
    })
  )

  it.scopedLive("discards a half-done result, and hands a late error to Unobserved", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 3 })
      const options = { data: sharedCells(), timeout: 1000 }
      const { exit, unobserved } = yield* watchUnobserved(
        Effect.all(
          [
            pool.settle("untilAborted", ["poll", "failLate"], options),
            Effect.either(pool.run("untilAborted", "failLate", options))
          ],
          { concurrency: 2 }
        )
      )
      const [outcomes, single] = exit.value
      expect([...outcomes.map(({ error }) => error._tag), single.left._tag]).toEqual(Array(3).fill("TimeoutException"))
      expect(messagesOf(unobserved)).toEqual(Array(2).fill("late, after TimeoutError"))
    })
  )
})

describe("a thread that dies", () => {
  it.scopedLive("is replaced however many items kill one", () =>
    Effect.gen(function* () {
      const outcomes = yield* (yield* open({ size: 1 })).settle("act", [...Array(5).fill("exit"), 1])
      expect(outcomes.map(({ error, value }) => error?.reason ?? value)).toEqual([...Array(5).fill("exit"), 1])
    })
  )

  it.live("while idle is reported", () =>
    Effect.gen(function* () {
      const reported = yield* Effect.makeLatch()
      const errors = []
      const handler = Unobserved.layer((failure) => (errors.push(...failure.errors), reported.open))
      const program = Effect.gen(function* () {
        const pool = yield* open({ size: 1 })
        yield* pool.run("crashSoon", 0)
        yield* reported.await
        return yield* pool.run("double", 1)
      })
      expect(yield* Effect.provide(Effect.scoped(program), handler)).toBe(2)
      expect(errors).toMatchObject([{ reason: "crash" }])
    })
  )

  it.scopedLive.each([
    ["throw new RangeError('no config')", "RangeError: no config"],
    ["export const = 1", "SyntaxError"],
    ["import 'no-such-package'", "no-such-package"],
    ["process.exit(3)", "exited with code 3"],
    ["for (;;);", "Timed out", { startTimeout: 300 }],
    [undefined, "there is no file"]
  ])("at the start (%s) fails the pool", ([source, message, options]) =>
    Effect.gen(function* () {
      const folder = scratch(source === undefined ? {} : { "work.mjs": source })
      const { exit, unobserved } = yield* watchUnobserved(Effect.flip(open(options, join(folder, "work.mjs"))))
      expect([exit.value._tag, exit.value.reason, unobserved]).toEqual(["WorkerFailed", "start", []])
      expect(exit.value.message).toContain(message)
    })
  )

  it.live("is not replaced for ever if its module no longer loads", () =>
    Effect.gen(function* () {
      const folder = scratch({ "work.mjs": "export const exit = () => process.exit(1)" })
      const program = Effect.gen(function* () {
        const pool = yield* open({ size: 1 }, join(folder, "work.mjs"))
        writeFileSync(join(folder, "work.mjs"), "throw new Error('broken')")
        return yield* pool.settle("exit", numbers(2000))
      })
      const { exit, unobserved } = yield* watchUnobserved(Effect.scoped(program))
      expect(exit.value.map(({ error }) => error.reason)).toEqual(["exit", ...Array(1999).fill("start")])
      // Three starts were tried: the last failure went to the items.
      expect(messagesOf(unobserved)).toEqual(Array(2).fill(expect.stringContaining("broken")))
    })
  )
})

it.live("closing ends a spinning item, and a thread that is still loading", () =>
  Effect.gen(function* () {
    const data = sharedCells()
    const spinning = yield* Effect.scoped(
      Effect.gen(function* () {
        const pool = yield* open({ size: 1, grace: 10 })
        return yield* Effect.zipLeft(Effect.forkDaemon(pool.run("act", "spin", { data })), reaches(data, 0))
      })
    )
    expect(Cause.isDie((yield* Fiber.await(spinning)).cause)).toBe(true)
    const slow = join(scratch({ "work.mjs": "for (;;);" }), "work.mjs")
    expect((yield* Effect.flip(Policy.timeout(Effect.scoped(open({}, slow)), 100)))._tag).toBe("TimeoutException")
  })
)
