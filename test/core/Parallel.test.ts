import { describe, expect, it } from "@effect/vitest"
import { Cause, Chunk, Deferred, Effect, Exit, FastCheck, Fiber, FiberRef, Stream, TestClock } from "effect"
import { AsyncLocalStorage } from "node:async_hooks"
import { PassThrough } from "node:stream"
import { Cancellation, Parallel } from "taskwright"
import { defectOf, turn, until, watchUnobserved } from "../support/effects.js"
import { tpl } from "../support/tpl.js"

const upTo = (count) => Array.from({ length: count }, (_, index) => index)

/** Each kind of source over 0, 1, 2..., logging its pulls and its closing. It throws at `breaksAt`. */
const lazySources = {
  iterable: (log, count, breaksAt) =>
    (function* () {
      try {
        for (let item = 0; item < count; item++) {
          if (item === breaksAt) throw new Error("source broke")
          log.pulled++
          yield item
        }
      } finally {
        log.closed++
      }
    })(),
  asyncIterable: (...args) =>
    (async function* () {
      yield* lazySources.iterable(...args)
    })(),
  stream: (...args) => Stream.fromAsyncIterable(lazySources.asyncIterable(...args), (error) => error)
}
const newLog = () => ({ pulled: 0, closed: 0 })

describe("the loops of TPL", () => {
  const run = (f, options) => Parallel.forEach(Parallel.range(0, 100), f, options)
  const scenarios = {
    "0..99, break at 15, 40 and 70": Effect.gen(function* () {
      const ran = new Set()
      const later = yield* Deferred.make()
      const result = yield* run(
        (item, _, loop) =>
          Effect.gen(function* () {
            if (item <= 15) yield* later
            ran.add(item)
            if ([15, 40, 70].includes(item)) yield* Effect.zipRight(loop.break, Deferred.succeed(later, 0))
          }),
        { concurrency: 32 }
      )
      return { ...result, allBelowRan: upTo(15).every((item) => ran.has(item)) }
    }),
    "0..99, stop at 5": run((item, _, loop) => (item === 5 ? loop.stop : Effect.void)),
    "stop, then break": defectOf(run((_, __, loop) => Effect.zipRight(loop.stop, loop.break))).pipe(
      Effect.map((defect) => ({ refused: /loop.break was called after loop.stop/.test(defect.message) }))
    ),
    "from 5 to 2": Effect.gen(function* () {
      let ran = 0
      const { completed } = yield* Parallel.forEach(Parallel.range(5, 2), () => Effect.sync(() => ran++))
      return { ran, completed }
    }),
    "concurrency 0": Effect.map(defectOf(run(() => Effect.void, { concurrency: 0 })), (defect) => ({
      refused: defect instanceof RangeError
    })),
    "100 items, 4 running, the first fails and the other 3 fail later": Effect.gen(function* () {
      let started = 0
      let sawIsExceptional = 0
      const body = (item, _, loop) =>
        Effect.gen(function* () {
          started++
          yield* until(() => (item === 0 ? started === 4 : loop.shouldExit))
          if (loop.isExceptional) sawIsExceptional++
          return yield* Effect.fail(item)
        })
      const { errors } = yield* Effect.flip(run(body, { concurrency: 4 }))
      return { started, errors: errors.length, sawIsExceptional }
    }),
    "invoke 3 actions one at a time, the first 2 fail": Effect.gen(function* () {
      let thirdRan = false
      const actions = [Effect.fail("a"), Effect.fail("b"), Effect.sync(() => (thirdRan = true))]
      const { errors } = yield* Effect.flip(Parallel.invoke(actions, { concurrency: 1 }))
      return { errors: errors.length, thirdRan }
    })
  }
  for (const { given, then } of tpl.loops) {
    it.effect(given, () => Effect.map(scenarios[given], (result) => expect(result).toEqual(then)))
  }
})

describe("failures", () => {
  it.effect("keeps every failure of uninterruptible items, with index, item and origin", () =>
    Effect.gen(function* () {
      const body = (item) => Effect.uninterruptible(Effect.zipRight(turn, Effect.fail(`bad ${item}`)))
      const failure = yield* Effect.flip(Parallel.map(["a", "b", "c"], body, { onFailure: "cancel" }))
      const origin = expect.stringMatching(/Parallel\.test\.ts:\d+:\d+$/)
      expect(failure.failures).toEqual(
        ["a", "b", "c"].map((item, index) => ({ error: `bad ${item}`, item, index, origin }))
      )
    })
  )

  it.effect("raises a defect that still holds the failures", () =>
    Effect.gen(function* () {
      const effects = [Effect.fail("a"), Effect.die("bug"), Effect.fail("b")]
      const defect = yield* defectOf(
        Parallel.map(effects, (effect) => effect, { onFailure: "continue", concurrency: 1 })
      )
      expect(defect.errors).toEqual(["a", "b"])
      expect(defect.defects).toMatchObject([{ error: "bug", index: 1 }])
    })
  )

  it.effect("adds a cleanup failure to the first", () =>
    Effect.gen(function* () {
      const defect = yield* defectOf(
        Parallel.map([1], () => Effect.ensuring(Effect.fail("first"), Effect.die("cleanup")))
      )
      expect([defect.errors, defect.defects[0].error]).toEqual([["first"], "cleanup"])
    })
  )

  it.effect("flattens nested loops and keeps the way down", () =>
    Effect.gen(function* () {
      const inner = (outer) => Parallel.map(["x", "y"], (item) => Effect.fail(outer + item))
      const { failures } = yield* Effect.flip(Parallel.map(["a", "b"], inner))
      expect(failures.map(({ error, item, within }) => [error, item, within[0].item])).toEqual([
        ["ax", "x", "a"],
        ["ay", "y", "a"],
        ["bx", "x", "b"],
        ["by", "y", "b"]
      ])
    })
  )

  it.effect("gives the very error object, also inside a span", () =>
    Effect.gen(function* () {
      const error = new Error("mine")
      const { errors } = yield* Effect.flip(Parallel.map([1], () => Effect.withSpan(Effect.fail(error), "item")))
      expect(errors[0]).toBe(error)
    })
  )

  for (const [onFailure, expected] of Object.entries({
    drain: ["start 0", "start 1", "end 1"],
    cancel: ["start 0", "start 1", "interrupted 1"],
    continue: ["start 0", "start 1", "start 2", "end 1", "end 2"]
  })) {
    it.effect(`onFailure "${onFailure}"`, () =>
      Effect.gen(function* () {
        const log = []
        const body = (item) =>
          Effect.gen(function* () {
            log.push(`start ${item}`)
            yield* Effect.sleep(item === 0 ? 1 : 10)
            if (item === 0) yield* Effect.fail("no")
            log.push(`end ${item}`)
          }).pipe(Effect.onInterrupt(() => Effect.sync(() => log.push(`interrupted ${item}`))))
        const fiber = yield* Effect.fork(Effect.flip(Parallel.map(upTo(3), body, { concurrency: 2, onFailure })))
        yield* TestClock.adjust(100)
        expect((yield* fiber).errors).toEqual(["no"])
        expect(log).toEqual(expected)
      })
    )
  }

  for (const name of ["map", "settle", "forEach"]) {
    it.effect(`${name} hands held failures to Unobserved when interrupted, after cleanup`, () =>
      Effect.gen(function* () {
        const log = []
        const hang = Effect.sync(() => log.push("hanging")).pipe(
          Effect.zipRight(Effect.never),
          Effect.ensuring(Effect.map(turn, () => log.push("cleaned")))
        )
        const { unobserved } = yield* watchUnobserved(
          Effect.gen(function* () {
            const fiber = yield* Effect.fork(Parallel[name]([Effect.fail("held"), hang], (effect) => effect))
            yield* until(() => log.length > 0)
            expect(Exit.isInterrupted(yield* Fiber.interrupt(fiber))).toBe(true)
            log.push("returned")
          }).pipe(Effect.orDie)
        )
        expect(log).toEqual(["hanging", "cleaned", "returned"])
        expect(unobserved.flatMap((failure) => failure.errors)).toEqual(["held"])
      })
    )
  }

  for (const [options, message] of [
    ...[0, -1, NaN, 1.5].map((concurrency) => [
      { concurrency },
      `Expected \`concurrency\` to be a whole number from 1 up or "unbounded", got ${concurrency}`
    ]),
    [{ onFailure: "stop" }, 'Expected `onFailure` to be one of "drain", "cancel", "continue", got "stop"'],
    [{ token: new AbortController().signal }, "Cancellation.fromAbortSignal"]
  ]) {
    it.effect(`refuses ${message}`, () =>
      Effect.map(defectOf(Parallel.map([1], Effect.succeed, options)), (defect) =>
        expect(defect.message).toContain(message)
      )
    )
  }

  it.effect("refuses a source that is none", () =>
    Effect.map(defectOf(Parallel.map(42, Effect.succeed)), (defect) =>
      expect(defect.message).toMatch(/`source`.*got 42/)
    )
  )
})

for (const [kind, sourceOf] of Object.entries(lazySources)) {
  describe(`a source that is ${kind}`, () => {
    it.effect("is pulled at most `concurrency` times when the first item fails, and closed", () =>
      Effect.gen(function* () {
        const log = newLog()
        const body = (item) => (item === 0 ? Effect.zipRight(turn, Effect.fail("first")) : until(() => log.failed))
        const onProgress = ({ failed }) => (log.failed = failed > 0)
        yield* Effect.flip(Parallel.map(sourceOf(log, 1_000_000), body, { concurrency: 4, onProgress }))
        expect(log).toMatchObject({ pulled: 4, closed: 1 })
      })
    )

    it.effect("is closed after a break, an interruption, a token, and a consumer that leaves", () =>
      Effect.gen(function* () {
        const logs = upTo(4).map(newLog)
        const source = (position) => sourceOf(logs[position], Infinity)
        yield* Parallel.forEach(source(0), (_, __, loop) => loop.break)
        const fiber = yield* Effect.fork(Parallel.map(source(1), () => Effect.never))
        yield* until(() => logs[1].pulled === 16)
        yield* Fiber.interrupt(fiber)
        const token = yield* Cancellation.make()
        const cancelled = yield* Effect.flip(
          Parallel.map(source(2), () => Cancellation.cancel(token, "enough"), { token })
        )
        expect(cancelled).toMatchObject({ _tag: "Cancelled", reason: "enough" })
        yield* Stream.runDrain(Stream.take(Parallel.stream(source(3), Effect.succeed), 3))
        expect(logs.map((log) => log.closed)).toEqual([1, 1, 1, 1])
      }).pipe(Effect.scoped)
    )

    it.effect("may break: the running items finish, and their failures are kept with its own", () =>
      Effect.gen(function* () {
        const log = newLog()
        const body = (item) =>
          Effect.zipRight(
            until(() => log.closed > 0),
            Effect.fail(item)
          )
        const failure = Cause.squash((yield* Effect.exit(Parallel.settle(sourceOf(log, 9, 2), body))).cause)
        const all = [...failure.failures, ...failure.defects]
        expect(all).toMatchObject([{ error: 0 }, { error: 1 }, { name: "source", error: { message: "source broke" } }])
      })
    )

    it("gives ordered values within the concurrency, whatever the timing", () =>
      FastCheck.assert(
        FastCheck.asyncProperty(
          FastCheck.array(FastCheck.nat(6), { maxLength: 60 }),
          FastCheck.integer({ min: 1, max: 9 }),
          async (yields, concurrency) => {
            let running = 0
            let peak = 0
            const started = []
            const body = (item) => {
              started.push(item)
              peak = Math.max(peak, ++running)
              return Effect.repeatN(Effect.yieldNow(), yields[item]).pipe(Effect.map(() => (running--, -item)))
            }
            const values = await Effect.runPromise(
              Parallel.map(sourceOf(newLog(), yields.length), body, { concurrency })
            )
            expect(values).toEqual(upTo(yields.length).map((item) => -item))
            expect(started).toEqual(upTo(yields.length))
            expect(peak).toBeLessThanOrEqual(concurrency)
          }
        ),
        { seed: 1, numRuns: 60 }
      ))
  })
}

describe("a source that goes silent", () => {
  it.live("does not hold up the end, and its late failure is reported", () =>
    Effect.gen(function* () {
      let rejectLate
      async function* silent() {
        yield 1
        await new Promise((_, reject) => (rejectLate = reject))
      }
      const body = () =>
        Effect.zipRight(
          until(() => rejectLate),
          Effect.fail("item")
        )
      const { exit, unobserved } = yield* watchUnobserved(Parallel.map(silent(), body))
      expect(exit.cause.error.errors).toEqual(["item"])
      rejectLate("late")
      yield* until(() => unobserved.length > 0)
      expect(unobserved[0].defects).toMatchObject([{ error: "late", name: "source" }])
    })
  )

  it.live("is destroyed if it is a Node stream", () =>
    Effect.gen(function* () {
      const source = new PassThrough({ objectMode: true })
      source.write(1)
      const result = yield* Parallel.forEach(source, (_, __, loop) => Effect.zipRight(turn, loop.stop))
      expect([result.completed, source.destroyed]).toEqual([false, true])
    })
  )
})

describe("items that share a fiber", () => {
  const oneLane = { concurrency: 1 }

  it.effect("do not see each other's FiberRefs, after a success or a failure", () =>
    Effect.gen(function* () {
      const ref = FiberRef.unsafeMake("initial")
      const seen = []
      const body = (item) =>
        Effect.gen(function* () {
          seen.push(yield* FiberRef.get(ref))
          yield* FiberRef.set(ref, item)
          if (item === 1) yield* Effect.fail("no")
        })
      yield* Effect.locally(Parallel.settle(upTo(3), body, oneLane), ref, "caller's")
      expect(seen).toEqual(["caller's", "caller's", "caller's"])
    })
  )

  it("do not see each other's AsyncLocalStorage", async () => {
    const storage = new AsyncLocalStorage()
    const enters = [
      (item) => Effect.sync(() => storage.enterWith(item)),
      (item) => Effect.promise(async () => storage.enterWith(item)),
      (item) => Effect.async((resume) => void storage.run(item, () => setImmediate(resume, Effect.void)))
    ]
    const body = (item) =>
      Effect.zipLeft(
        Effect.sync(() => storage.getStore()),
        enters[item % 3](item)
      )
    const seen = await storage.run("caller's", () => Effect.runPromise(Parallel.map(upTo(9), body, { concurrency: 2 })))
    const seenWithNone = await Effect.runPromise(Parallel.map(upTo(9), body, { concurrency: 2 }))
    storage.disable()
    expect(new Set(seen)).toEqual(new Set(["caller's"]))
    expect(new Set(seenWithNone)).toEqual(new Set([undefined]))
  })

  it.effect("go on after one interrupts itself, which is a defect in map and Cancelled in settle", () =>
    Effect.gen(function* () {
      const interruptOwnFiber = Effect.withFiberRuntime((fiber) =>
        Effect.zipRight(Fiber.interruptFork(fiber), Effect.never)
      )
      const effects = [Effect.interrupt, Effect.succeed(1), interruptOwnFiber, Effect.succeed(2)]
      const outcomes = yield* Parallel.settle(effects, (effect) => effect, oneLane)
      expect(outcomes.map((outcome) => outcome._tag)).toEqual(["Cancelled", "Succeeded", "Cancelled", "Succeeded"])
      const defect = yield* defectOf(Parallel.map(effects, (effect) => effect, oneLane))
      expect(defect.message).toContain("The item was interrupted, though the loop did not cancel it")
    })
  )

  it.effect("end what they forked before the next begins", () =>
    Effect.gen(function* () {
      const log = []
      const body = (item) =>
        Effect.gen(function* () {
          log.push(`item ${item}`)
          yield* Effect.fork(
            Effect.ensuring(
              Effect.never,
              Effect.map(turn, () => log.push(`child ${item} ended`))
            )
          )
          yield* turn
          if (item === 1) yield* Effect.fail("no")
        })
      yield* Parallel.settle(upTo(3), body, oneLane)
      expect(log).toEqual(upTo(3).flatMap((item) => [`item ${item}`, `child ${item} ended`]))
    })
  )

  it.effect("go on after a body throws before returning its effect", () =>
    Effect.gen(function* () {
      const body = (item) => (item === 1 ? JSON.parse("{") : Effect.succeed(item))
      expect(yield* Parallel.settle(upTo(3), body, oneLane)).toEqual([
        { _tag: "Succeeded", value: 0 },
        { _tag: "Died", defect: expect.any(SyntaxError) },
        { _tag: "Succeeded", value: 2 }
      ])
    })
  )

  it.live("let timers fire during an endless synchronous loop", () =>
    Effect.gen(function* () {
      let hasFired = false
      setTimeout(() => (hasFired = true), 1)
      // Without a yield, Effect's scheduler would let some two million of these pass first.
      const slowStep = () => Effect.sync(() => JSON.stringify(upTo(2000)))
      const { lowestBreak } = yield* Parallel.forEach(Parallel.range(0, Infinity), (_, __, loop) =>
        hasFired ? loop.break : slowStep()
      )
      expect(lowestBreak).toBeLessThan(10_000)
    })
  )

  it("run under runSync, however long", () => {
    expect(Effect.runSync(Parallel.map(Parallel.range(0, 500_000), Effect.succeed))).toHaveLength(500_000)
  })
})

describe("stream", () => {
  const withSlowFirst = (options) =>
    Effect.gen(function* () {
      const log = newLog()
      const first = yield* Deferred.make()
      const results = Parallel.stream(
        lazySources.iterable(log, 50),
        (item) => (item === 0 ? first : Effect.succeed(item)),
        options
      )
      const fiber = yield* Effect.fork(Stream.runCollect(results))
      yield* TestClock.adjust(1)
      const { pulled } = log
      yield* Deferred.succeed(first, 0)
      return { pulled, values: Chunk.toArray(yield* fiber) }
    })

  it.effect("idles no lane behind a slow first item when unordered", () =>
    Effect.map(withSlowFirst({ concurrency: 2, ordered: false }), (result) =>
      expect(result).toEqual({ pulled: 50, values: [...upTo(50).slice(1), 0] })
    )
  )

  for (const buffer of [0, 5]) {
    it.effect(`holds ${buffer} more results behind it when ordered`, () =>
      Effect.map(withSlowFirst({ concurrency: 3, buffer }), (result) =>
        expect(result).toEqual({ pulled: 3 + buffer, values: upTo(50) })
      )
    )
  }

  it.effect("runs no further ahead of a slow consumer than its window", () =>
    Effect.gen(function* () {
      const log = newLog()
      const results = Parallel.stream(lazySources.iterable(log, 100), Effect.succeed, { concurrency: 4, buffer: 2 })
      const leads = yield* Stream.runCollect(
        Stream.mapEffect(results, (item) => Effect.map(turn, () => log.pulled - item))
      )
      expect(Math.max(...leads)).toBe(6)
    })
  )

  it.effect("fails after its values, or reports if the consumer has left", () =>
    Effect.gen(function* () {
      const body = (item) => (item % 2 === 0 ? Effect.succeed(item) : Effect.fail(item))
      const results = Parallel.stream(upTo(6), body, { onFailure: "continue" })
      const values = []
      const read = (stream) =>
        watchUnobserved(Stream.runForEach(stream, (value) => Effect.map(turn, () => values.push(value))))
      const whole = yield* read(results)
      expect([values, whole.exit.cause.error.errors, whole.unobserved]).toEqual([[0, 2, 4], [1, 3, 5], []])
      const part = yield* read(Stream.take(results, 2))
      expect(part.unobserved.map((failure) => failure.errors)).toEqual([[1, 3, 5]])
    })
  )

  it.effect("refuses a bad buffer", () =>
    Effect.map(defectOf(Stream.runDrain(Parallel.stream([1], Effect.succeed, { buffer: -1 }))), (defect) =>
      expect(defect.message).toContain("`buffer`")
    )
  )
})

describe("the other loops", () => {
  it.effect("settle marks what never ran as Cancelled, with the token's reason", () =>
    Effect.gen(function* () {
      const token = yield* Cancellation.make()
      const body = (item) =>
        item === 0 ? Effect.succeed(0) : Effect.zipRight(Cancellation.cancel(token, "why"), Effect.never)
      const cancelled = { _tag: "Cancelled", reason: "why" }
      expect(yield* Parallel.settle(upTo(3), body, { concurrency: 1, token })).toEqual([
        { _tag: "Succeeded", value: 0 },
        cancelled,
        cancelled
      ])
    }).pipe(Effect.scoped)
  )

  it.effect("settle reports the errors that an outcome has no room for", () =>
    Effect.gen(function* () {
      const both = Effect.failCause(Cause.parallel(Cause.fail("a"), Cause.fail("b")))
      const { exit, unobserved } = yield* watchUnobserved(Parallel.settle([1], () => both))
      expect([exit.value, unobserved[0].errors]).toEqual([[{ _tag: "Failed", error: "a" }], ["b"]])
    })
  )

  it.effect("reduce keeps one accumulator for each lane", () =>
    Effect.gen(function* () {
      let made = 0
      const reducer = {
        initial: () => (made++, []),
        step: (list, item) => Effect.map(Effect.yieldNow(), () => (list.push(item), list)),
        combine: (left, right) => left.concat(right)
      }
      const all = yield* Parallel.reduce(upTo(100), reducer, { concurrency: 4 })
      expect([made, all.sort((a, b) => a - b)]).toEqual([4, upTo(100)])
      expect(yield* Parallel.reduce([], reducer)).toEqual([])
    })
  )

  it.effect("invoke keeps the shape, and names a record's failures", () =>
    Effect.gen(function* () {
      expect(yield* Parallel.invoke([Effect.succeed(1), Effect.succeed("a")])).toEqual([1, "a"])
      expect(yield* Parallel.invoke({ n: Effect.succeed(1), s: Effect.succeed("a") })).toEqual({ n: 1, s: "a" })
      const { failures } = yield* Effect.flip(Parallel.invoke({ fine: Effect.void, user: Effect.fail("gone") }))
      expect(failures).toMatchObject([{ name: "user", index: 1, error: "gone" }])
    })
  )

  it.effect("loops nest at concurrency 1, and `unbounded` runs everything at once", () =>
    Effect.gen(function* () {
      const nested = (depth) =>
        depth === 0 ? Effect.succeed(1) : Parallel.map([0, 1], () => nested(depth - 1), { concurrency: 1 })
      expect((yield* nested(5)).flat(5)).toHaveLength(32)
      const everyone = yield* Deferred.make()
      const body = (item) => (item === 4999 ? Deferred.succeed(everyone, true) : everyone)
      expect(yield* Parallel.map(Parallel.range(0, 5000), body, { concurrency: "unbounded" })).toHaveLength(5000)
    })
  )

  it.effect("onProgress counts, and stops the loop if it throws", () =>
    Effect.gen(function* () {
      const seen = []
      const effects = [Effect.void, Effect.fail("no")]
      yield* Parallel.settle(effects, (effect) => effect, { onProgress: (progress) => seen.push(progress) })
      expect(seen).toEqual([
        { succeeded: 1, failed: 0, running: 1, total: 2 },
        { succeeded: 1, failed: 1, running: 0, total: 2 }
      ])
      const defect = yield* defectOf(Parallel.map(upTo(99), Effect.succeed, { onProgress: () => JSON.parse("{") }))
      expect(defect.defects).toMatchObject([{ name: "onProgress" }])
    })
  )

  it("range steps either way and excludes its end", () => {
    expect([...Parallel.range(5, 0, -2)]).toEqual([5, 3, 1])
    expect([...Parallel.range(1, 1.3, 0.1)]).toEqual([1, 1.1, 1.2])
    expect(Parallel.range(0, 10, 3).size).toBe(4)
    expect(() => Parallel.range(0, 1, 0)).toThrow("`step`")
    expect(() => Parallel.range(0, NaN)).toThrow("`to`")
  })
})
