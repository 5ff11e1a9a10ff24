import { describe, expect, it } from "@effect/vitest"
import { Cause, Data, Effect, Fiber, TestClock } from "effect"
import { Limiter, Parallel, Policy } from "taskwright"
import { defectOf, turn } from "../support/effects.js"
import { perSecond, setUp } from "../support/limiter.js"

describe("concurrency", () => {
  it.effect("is shared between loops", () =>
    Effect.gen(function* () {
      const limiter = yield* Limiter.make({ concurrency: 3 })
      let running = 0
      let most = 0
      const work = Effect.gen(function* () {
        most = Math.max(most, ++running)
        yield* turn
        running--
      })
      const loop = Parallel.forEach(Parallel.range(0, 20), () => limiter.run(work))
      yield* Parallel.invoke([loop, loop])
      expect(most).toBe(3)
      expect(yield* limiter.counts).toEqual({ running: 0, waiting: 0, keys: 0 })
    })
  )

  it.effect("passes on the value, the error and the defect, and frees the slot after each", () =>
    Effect.gen(function* () {
      const limiter = yield* Limiter.make({ concurrency: 1 })
      expect(yield* Effect.flip(limiter.run(Effect.fail("no")))).toBe("no")
      expect(yield* defectOf(limiter.run(Effect.die("bug")))).toBe("bug")
      expect(yield* limiter.run(Effect.succeed(1))).toBe(1)
    })
  )

  it.effect("lets no light call overtake a heavy one", () =>
    Effect.gen(function* () {
      const { began, call } = yield* setUp({ concurrency: 3 })
      yield* call("first", 100)
      yield* call("heavy", 100, { weight: 3, key: "a" })
      yield* call("light", 100, { key: "b" })
      yield* TestClock.adjust(300)
      expect(began).toEqual({ first: 0, heavy: 100, light: 200 })
    })
  )

  it.effect("starts a woken waiter before a newcomer that also fits", () =>
    Effect.gen(function* () {
      const { limiter, began, call, note } = yield* setUp({ concurrency: 1 })
      yield* call("holder", Infinity)
      yield* call("waiter")
      yield* limiter.adjust({ concurrency: 3 })
      yield* limiter.run(note("newcomer"))
      expect(Object.keys(began)).toEqual(["holder", "waiter", "newcomer"])
    })
  )
})

describe("rate", () => {
  it.effect("holds over a rolling window, not a fixed one", () =>
    Effect.gen(function* () {
      const { began, call } = yield* setUp({ rate: perSecond(2) })
      yield* call("a")
      yield* TestClock.adjust(900)
      for (const name of "bcde") yield* call(name)
      yield* TestClock.adjust(2000)
      expect(began).toEqual({ a: 0, b: 900, c: 1000, d: 1900, e: 2000 })
    })
  )

  it.effect("counts weight", () =>
    Effect.gen(function* () {
      const { began, call } = yield* setUp({ rate: perSecond(10) })
      yield* call("a", 0, { weight: 6 })
      yield* call("free", 0, { weight: 0 })
      yield* call("b", 0, { weight: 5 })
      yield* call("c", 0, { weight: 5 })
      yield* TestClock.adjust(1000)
      expect(began).toEqual({ a: 0, free: 0, b: 1000, c: 1000 })
    })
  )

  it.effect("is not spent while a call waits for a slot", () =>
    Effect.gen(function* () {
      const { limiter, began, call } = yield* setUp({ concurrency: 1, rate: perSecond(2) })
      yield* call("slow", 5000)
      for (const name of "abc") yield* call(name)
      yield* TestClock.adjust(7000)
      expect(began).toEqual({ slow: 0, a: 5000, b: 5000, c: 6000 })
      expect((yield* limiter.counts).waiting).toBe(0)
    })
  )

  it.effect("counts each attempt of a retry around the call", () =>
    Effect.gen(function* () {
      const { limiter, began, note } = yield* setUp({ rate: perSecond(1) })
      let attempt = 0
      const flaky = Effect.suspend(() => Effect.zipRight(note(++attempt), Effect.fail("no")))
      yield* Effect.fork(Effect.exit(Policy.retry(limiter.run(flaky), { retries: 2, delay: 0 })))
      yield* TestClock.adjust(3000)
      expect(began).toEqual({ 1: 0, 2: 1000, 3: 2000 })
    })
  )

  it.effect("counts each attempt of a retry inside the call, which keeps its slot and heeds a pause", () =>
    Effect.gen(function* () {
      const { limiter, began, note, call } = yield* setUp({ concurrency: 1, perKey: { rate: perSecond(1) } })
      let attempt = 0
      const flaky = Effect.gen(function* () {
        yield* note(++attempt)
        if (attempt === 2) yield* limiter.pause(1500, "a")
        return yield* Effect.fail("no")
      })
      yield* Effect.fork(Effect.exit(limiter.run(Policy.retry(flaky, { retries: 2, delay: 0 }), { key: "a" })))
      yield* call("next")
      yield* TestClock.adjust(3000)
      expect(began).toEqual({ 1: 0, 2: 1000, 3: 2500, next: 2500 })
      expect(yield* limiter.counts).toEqual({ running: 0, waiting: 0, keys: 1 })
    })
  )

  it.live("dates a start when it happens, so a blocked event loop cannot crowd a window", () =>
    Effect.gen(function* () {
      const limiter = yield* Limiter.make({ rate: { limit: 2, per: 40 } })
      const dated = []
      const work = (item) =>
        Effect.sync(() => {
          dated.push(performance.now())
          if (item === 2) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100)
        })
      yield* Parallel.forEach(Parallel.range(0, 6), (item) => limiter.run(work(item)))
      // Items 2 and 3 are admitted together, but 3 starts only after 2 has blocked. A lower bound holds under any load.
      expect(dated[5] - dated[2]).toBeGreaterThanOrEqual(100 + 40 - 1)
    })
  )
})

describe("keys", () => {
  it.effect.each([
    ["full", { perKey: { concurrency: 1 } }],
    ["out of rate", { perKey: { rate: perSecond(1) } }]
  ])("a key that is %s delays no other", ([, options]) =>
    Effect.gen(function* () {
      const { began, call } = yield* setUp({ concurrency: 2, ...options })
      yield* call("slow1", 1000, { key: "slow" })
      yield* call("slow2", 0, { key: "slow" })
      yield* call("other", 0, { key: "other" })
      yield* call("keyless1")
      yield* call("keyless2")
      yield* TestClock.adjust(1000)
      expect(began).toEqual({ slow1: 0, other: 0, keyless1: 0, keyless2: 0, slow2: 1000 })
    })
  )

  it.effect("are served in order of arrival when only the overall limit binds", () =>
    Effect.gen(function* () {
      const { began, call } = yield* setUp({ concurrency: 1 })
      const names = ["a1", "b1", "a2", "a3", "c1", "b2"]
      for (const name of names) yield* call(name, 10, { key: name[0] })
      yield* TestClock.adjust(100)
      expect(Object.keys(began)).toEqual(names)
    })
  )

  it.effect("can each have their own limits, and are compared by Equal", () =>
    Effect.gen(function* () {
      const { began, call } = yield* setUp({ perKey: (key) => ({ concurrency: key.size }) })
      for (const name of ["1a", "1b", "2a", "2b"]) yield* call(name, 10, { key: Data.struct({ size: +name[0] }) })
      yield* TestClock.adjust(10)
      expect(began).toEqual({ "1a": 0, "2a": 0, "2b": 0, "1b": 10 })
    })
  )

  it.effect("are kept while their rate or pause matters, with no timer, and then forgotten", () =>
    Effect.gen(function* () {
      const { limiter, call } = yield* setUp({ perKey: { rate: perSecond(1) } })
      yield* call("a", 0, { key: "a" })
      yield* limiter.pause(2000, "b")
      expect(yield* TestClock.sleeps()).toHaveLength(0)
      for (const [millis, keys] of [
        [999, 2],
        [1, 1],
        [1000, 0]
      ]) {
        yield* TestClock.adjust(millis)
        expect((yield* limiter.counts).keys).toBe(keys)
      }
    })
  )
})

describe("pause", () => {
  it.effect("holds every caller, those already waiting too, and is never shortened", () =>
    Effect.gen(function* () {
      const { limiter, began, call } = yield* setUp({ concurrency: 1 })
      yield* call("running", 100)
      yield* call("waiting", 0, { key: "a" })
      yield* limiter.pause(500)
      yield* limiter.pause(200)
      yield* call("later")
      yield* TestClock.adjust(500)
      expect(began).toEqual({ running: 0, waiting: 500, later: 500 })
    })
  )

  it.effect("of one key holds that key alone, and can be lengthened", () =>
    Effect.gen(function* () {
      const { limiter, began, call } = yield* setUp({ concurrency: 1 })
      yield* limiter.pause(500, "a")
      yield* call("a", 0, { key: "a" })
      yield* call("b", 0, { key: "b" })
      yield* TestClock.adjust(400)
      yield* limiter.pause(500, "a")
      yield* TestClock.adjust(500)
      expect(began).toEqual({ b: 0, a: 900 })
    })
  )

  it.effect("may be longer than one timer can be", () =>
    Effect.gen(function* () {
      const { limiter, began, call } = yield* setUp({})
      yield* limiter.pause("30 days")
      yield* call("a")
      expect(Math.max(...(yield* TestClock.sleeps()))).toBeLessThan(2 ** 31)
      yield* TestClock.adjust("30 days")
      expect(began).toEqual({ a: 30 * 86_400_000 })
    })
  )
})

describe("a cancelled waiter", () => {
  it.effect("spends nothing, and frees those behind it", () =>
    Effect.gen(function* () {
      const { began, call } = yield* setUp({ rate: perSecond(2) })
      yield* call("first")
      const heavy = yield* call("heavy", 0, { weight: 2 })
      yield* call("light")
      yield* Fiber.interrupt(heavy)
      yield* turn
      expect(began).toEqual({ first: 0, light: 0 })
    })
  )

  it.effect("spends nothing even if it had just been admitted", () =>
    Effect.gen(function* () {
      const { limiter, began, call } = yield* setUp({ concurrency: 1, rate: perSecond(2) })
      yield* call("holder", Infinity)
      const unlucky = yield* call("unlucky")
      yield* call("next")
      yield* Fiber.interruptFork(unlucky)
      yield* limiter.adjust({ concurrency: 2 })
      yield* turn
      expect(began).toEqual({ holder: 0, next: 0 })
    })
  )

  it.live("leaves no timer", () =>
    Effect.gen(function* () {
      const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length
      const { limiter, call } = yield* setUp({})
      yield* limiter.pause("1 hour")
      const waiter = yield* call("a")
      const before = timers()
      yield* Fiber.interrupt(waiter)
      expect(timers()).toBe(before - 1)
    })
  )
})

describe("adjust", () => {
  it.effect("lowers a limit without disturbing the running, and keeps the other options", () =>
    Effect.gen(function* () {
      const { limiter, began, call } = yield* setUp({ concurrency: 2, rate: perSecond(3) })
      yield* call("a", 100)
      yield* call("b", 200)
      yield* limiter.adjust({ concurrency: 1 })
      yield* call("c")
      yield* call("d")
      yield* TestClock.adjust(1000)
      expect(began).toEqual({ a: 0, b: 0, c: 200, d: 1000 })
    })
  )

  it.effect("lifts the limits of keys in use", () =>
    Effect.gen(function* () {
      const { limiter, began, call } = yield* setUp({ rate: perSecond(1), perKey: { concurrency: 1 } })
      for (const name of "ab") yield* call(name, Infinity, { key: "k" })
      yield* limiter.adjust({ rate: "unbounded", perKey: {} })
      yield* turn
      expect(began).toEqual({ a: 0, b: 0 })
    })
  )

  it.effect("refuses a waiter that can no longer fit, so that it blocks nobody", () =>
    Effect.gen(function* () {
      const { limiter, began, call } = yield* setUp({ concurrency: 3 })
      yield* call("holder", Infinity)
      const heavy = yield* call("heavy", 0, { weight: 3 })
      yield* call("light")
      yield* limiter.adjust({ concurrency: 2 })
      expect((yield* defectOf(Fiber.join(heavy))).message).toContain("`weight` to be at most 2")
      yield* turn
      expect(began).toEqual({ holder: 0, light: 0 })
    })
  )

  it.effect("changes nothing if an option is bad", () =>
    Effect.gen(function* () {
      const { limiter, call } = yield* setUp({ concurrency: 1 })
      for (const name of "ab") yield* call(name, Infinity, { key: name })
      yield* defectOf(limiter.adjust({ concurrency: 5, perKey: () => ({ concurrency: 0 }) }))
      expect(yield* limiter.counts).toEqual({ running: 1, waiting: 1, keys: 2 })
    })
  )
})

describe("priority and maxWaiting", () => {
  it.effect("the highest priority starts first, across keys, and equals in order of arrival", () =>
    Effect.gen(function* () {
      const { began, call } = yield* setUp({ concurrency: 1 })
      yield* call("holder", 10)
      yield* call("low", 10, { priority: -1, key: "a" })
      yield* call("plain", 10)
      yield* call("high1", 10, { priority: 0.5, key: "a" })
      yield* call("high2", 10, { priority: 0.5, key: "b" })
      yield* TestClock.adjust(50)
      expect(began).toEqual({ holder: 0, high1: 10, high2: 20, plain: 30, low: 40 })
    })
  )

  it.effect.each([0, 2])("one call more than %i waiting fails at once, and spends nothing", (maxWaiting) =>
    Effect.gen(function* () {
      const { limiter, began, call, note } = yield* setUp({ concurrency: 1, maxWaiting })
      for (let position = 0; position <= maxWaiting; position++) yield* call(position, 10)
      const error = yield* Effect.flip(limiter.run(note("refused"), { key: "k" }))
      expect(error).toMatchObject({ _tag: "LimiterFull", key: "k", maxWaiting })
      expect(yield* limiter.counts).toEqual({ running: 1, waiting: maxWaiting, keys: 0 })
      yield* TestClock.adjust(30)
      yield* limiter.run(note("later"))
      expect(began).toEqual({ 0: 0, ...(maxWaiting && { 1: 10, 2: 20 }), later: 30 })
    })
  )

  it.effect("a full queue refuses no call that can start", () =>
    Effect.gen(function* () {
      const { limiter, call } = yield* setUp({ perKey: { concurrency: 1 }, maxWaiting: 1 })
      for (const name of "ab") yield* call(name, Infinity, { key: "slow" })
      expect(yield* limiter.run(Effect.succeed("ran"), { key: "other" })).toBe("ran")
    })
  )
})

describe("a bad option is a defect naming it", () => {
  const run = (options, runOptions) => Effect.flatMap(Limiter.make(options), (it) => it.run(Effect.void, runOptions))
  it.effect.each([
    [run({ concurrency: 0 }), '`concurrency` to be a whole number from 1 up or "unbounded", got 0'],
    [run({ perKey: { concurrency: NaN } }), "`perKey.concurrency`"],
    [run({ perKey: 2 }), "`perKey` to be limits like { concurrency: 2 }, got 2"],
    [run({ perKey: () => undefined }, { key: "a" }), "`perKey`"],
    [run({ rate: 10 }), '`rate` to be like { limit: 10, per: "1 second" }'],
    [run({ rate: { limit: 0.5, per: 1 } }), "`rate.limit` to be a whole number from 1 up, got 0.5"],
    [run({ rate: { limit: 1, per: 0 } }), "`rate.per`"],
    [run({ rate: { limit: 1, per: Infinity } }), "`rate.per`"],
    [run({}, { weight: -1 }), "`weight` to be a whole number from 0 up, got -1"],
    [run({}, { priority: NaN }), "`priority` to be a number"],
    [run({ maxWaiting: -1 }), "`maxWaiting` to be a whole number from 0 up, got -1"],
    [run({ rate: perSecond(2) }, { weight: 3 }), "`weight` to be at most 2"],
    [run({ perKey: { concurrency: 2 } }, { key: "a", weight: 3 }), "`weight` to be at most 2"],
    [Effect.flatMap(Limiter.make(), (limiter) => limiter.pause(-1)), "`duration`"]
  ])("%#", ([effect, message]) =>
    Effect.map(Effect.exit(effect), (exit) => expect([...Cause.defects(exit.cause)][0].message).toContain(message))
  )
})
