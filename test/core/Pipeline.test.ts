import { readFileSync } from "node:fs"
import { describe, expect, it } from "@effect/vitest"
import { Chunk, Context, Effect, Exit, Fiber, FiberRef, Logger, Scope, Stream, TestClock } from "effect"
import { Cancellation, Parallel, Pipeline, Policy } from "taskwright"
import { defectOf, turn, until, watchUnobserved } from "../support/effects.js"

const input = Pipeline.input()
const upTo = (count) => [...Parallel.range(0, count)]
const collect = (stream) => Effect.map(Stream.runCollect(stream), Chunk.toArray)
const through = (source, stages, options) => collect(Pipeline.stream(source, stages, options))
const into = (list) => (item) => Effect.sync(() => list.push(item))
const failAt =
  (...bad) =>
  (item) =>
    bad.includes(item) ? Effect.fail(`bad ${item}`) : Effect.succeed(item)
const finish = (pipeline) => Effect.zipRight(pipeline.complete, pipeline.completion)
const fieldOf = (pipeline, field) => Effect.map(pipeline.counts, (stages) => stages.map((stage) => stage[field]))
const here = expect.stringContaining("Pipeline.test.ts")

/** An endless source that says how far it was read, and whether it was closed. */
const endless = () => {
  const state = { pulled: 0, isClosed: false }
  const items = (function* () {
    try {
      for (;;) yield state.pulled++
    } finally {
      state.isClosed = true
    }
  })()
  return { state, items }
}

const warningsOf = (effect) => {
  const lines = []
  const logger = Logger.make(({ message }) => void lines.push(String(message)))
  return Effect.as(Effect.provide(effect, Logger.replace(Logger.defaultLogger, logger)), lines)
}

describe("as recorded from TPL Dataflow", () => {
  const { dataflow } = JSON.parse(readFileSync(new URL("../data/tpl-behaviour.json", import.meta.url), "utf8"))
  const scenes = {
    *"transform 0..4 at concurrency 5, later items finish first"() {
      const finished = []
      const afterTheNext = (item) =>
        Effect.as(
          Effect.tap(
            until(() => finished.length === 4 - item),
            () => finished.push(item)
          ),
          item
        )
      const output = yield* through(upTo(5), (items) => items.transform(afterTheNext, { concurrency: 5 }))
      expect(finished).toEqual([4, 3, 2, 1, 0])
      return { output }
    },
    *"capacity 2, stalled action, post 4, then send"() {
      const stall = yield* Effect.makeLatch()
      const pipeline = yield* Pipeline.make(input.action(() => stall.await, { capacity: 2 }))
      const posts = yield* Effect.forEach(upTo(4), (item) => Effect.tap(pipeline.post(item), turn))
      const sender = yield* Effect.tap(Effect.fork(pipeline.send(4)), turn)
      const sendWaits = sender.unsafePoll() === null
      yield* stall.open
      const sendAcceptedLater = yield* Fiber.join(sender)
      yield* finish(pipeline)
      return { accepted: posts.filter(Boolean).length, sendWaits, sendAcceptedLater }
    },
    *"post after complete"() {
      const pipeline = yield* Pipeline.make(input.action(Effect.succeed))
      yield* pipeline.complete
      return { accepted: yield* pipeline.post(1) }
    },
    *"the transform fails"() {
      const pipeline = yield* Pipeline.make(input.transform(() => Effect.fail("stage")).action(Effect.succeed))
      yield* pipeline.post(1)
      const { errors } = yield* Effect.flip(pipeline.completion)
      const [, status] = yield* fieldOf(pipeline, "status")
      return { downstream: status === "failed" ? "Faulted" : status, errors, acceptsMore: yield* pipeline.post(2) }
    },
    *"batches of 3, 7 items, complete"() {
      const batches = yield* through(upTo(7), (items) => items.batch({ size: 3 }))
      return { sizes: batches.map((batch) => batch.length) }
    }
  }
  it.scoped.each(dataflow)("$given", ({ given, then }) =>
    Effect.map(Effect.gen(scenes[given]), (seen) => expect(seen).toEqual(then))
  )
})

describe("stages", () => {
  it.effect("pass on every kind of value untouched", () =>
    Effect.gen(function* () {
      const values = [undefined, null, 0, "", false, [1], new Set([1]), Effect.void]
      const stages = (items) => items.transform(Effect.succeed, { capacity: 2 }).filter(() => true, { capacity: 1 })
      expect(yield* through(values, stages, { buffer: 1 })).toEqual(values)
      expect(yield* through(values, (items) => items)).toEqual(values)
      expect(yield* through([], stages)).toEqual([])
    })
  )

  it.scoped("each have their own concurrency, 1 by default", () =>
    Effect.gen(function* () {
      const most = [0, 0, 0]
      const running = [0, 0, 0]
      const busy = (stage) => (item) =>
        Effect.gen(function* () {
          most[stage] = Math.max(most[stage], ++running[stage])
          yield* stage === 1 ? until(() => most[1] === 20) : turn
          running[stage]--
          return item
        })
      yield* through(upTo(20), (items) =>
        items.transform(busy(0), { concurrency: 3 }).transform(busy(1), { concurrency: "unbounded" }).action(busy(2))
      )
      expect(most).toEqual([3, 20, 1])
    })
  )

  it.effect("hand on as items finish when not ordered", () =>
    Effect.gen(function* () {
      const wait = (millis) => Effect.as(Effect.sleep(millis), millis)
      const run = yield* Effect.fork(
        through([30, 10, 20], (items) => items.transform(wait, { concurrency: 3, ordered: false }))
      )
      yield* TestClock.adjust(30)
      expect(yield* Fiber.join(run)).toEqual([10, 20, 30])
    })
  )

  it.scoped("count results behind a slow item against the capacity", () =>
    Effect.gen(function* () {
      const { state, items } = endless()
      const firstIsSlow = (item) => (item === 0 ? Effect.never : Effect.succeed(item))
      yield* Effect.fork(through(items, (items) => items.transform(firstIsSlow, { concurrency: 2, capacity: 5 })))
      yield* until(() => state.pulled >= 6)
      yield* Effect.repeatN(turn, 5)
      expect(state.pulled).toBe(5 + 1)
    })
  )

  it.effect("filter by a test or an effect, and number the items that reach them", () =>
    Effect.gen(function* () {
      const results = yield* through(upTo(10), (items) =>
        items
          .filter((item) => item % 2 === 0)
          .filter((item) => Effect.succeed(item > 2), { concurrency: 2 })
          .transform((item, index) => Effect.succeed([index, item]))
      )
      expect(results.join(" ")).toBe("0,4 1,6 2,8")
    })
  )

  it.effect("see the maker's services, and no FiberRef of an earlier item", () =>
    Effect.gen(function* () {
      const Name = Context.GenericTag("Name")
      const ref = FiberRef.unsafeMake("clean")
      const look = () => Effect.all([Name, FiberRef.getAndSet(ref, "dirty")])
      const run = through([1, 2], (items) => items.transform(look))
      expect((yield* Effect.provideService(run, Name, "maker")).join(" ")).toBe("maker,clean maker,clean")
    })
  )
})

describe("transformMany over async iterables", () => {
  const pages = (log = { read: 0, closed: 0 }) =>
    async function* ([name, count]) {
      try {
        for (let page = 0; page < count; page++) yield (log.read++, `${name}${page}`)
      } finally {
        log.closed++
      }
    }

  it.effect("takes a generator function or an effect of one, and keeps the order", () =>
    Effect.gen(function* () {
      const books = Object.entries({ a: 3, b: 0, c: 2 })
      for (const f of [pages(), (book) => Effect.succeed(book[0] === "c" ? ["c0", "c1"] : pages()(book))]) {
        const stages = (items) => items.transformMany(f, { concurrency: 3, capacity: 3 })
        expect(yield* through(books, stages, { buffer: 1 })).toEqual(["a0", "a1", "a2", "c0", "c1"])
      }
    })
  )

  it.effect("reads several at once when not ordered, only as there is room, and closes them", () =>
    Effect.gen(function* () {
      const log = { read: 0, closed: 0 }
      const stages = (items) => items.transformMany(pages(log), { concurrency: 2, ordered: false })
      const results = Pipeline.stream(Object.entries({ a: Infinity, b: Infinity }), stages, { buffer: 2 })
      const values = yield* collect(
        Stream.take(
          Stream.tap(results, () => turn),
          20
        )
      )
      expect([new Set(values.map((value) => value[0])).size, log.closed]).toEqual([2, 2])
      expect(log.read).toBeLessThan(30)
    })
  )

  it.effect("ends an endless one when a later stage fails", () =>
    Effect.gen(function* () {
      const log = { read: 0, closed: 0 }
      const stages = (items) => items.transformMany(pages(log)).action(() => Effect.fail("full"), { capacity: 1 })
      expect([(yield* Effect.flip(through([["a", Infinity]], stages))).errors, log.closed]).toEqual([["full"], 1])
    })
  )

  it.effect("blames the item whose iterable throws, after handing on what it gave", () =>
    Effect.gen(function* () {
      async function* torn() {
        yield 1
        throw "torn"
      }
      const values = []
      const results = Pipeline.stream(["a"], (items) => items.transformMany(torn, { name: "pages" }))
      const defect = yield* defectOf(Stream.runForEach(results, into(values)))
      expect([values, defect.defects]).toMatchObject([[1], [{ error: "torn", item: "a", name: "pages" }]])
    })
  )
})

describe("transformMany", () => {
  it.effect("flattens arrays and other iterables, in order", () =>
    Effect.gen(function* () {
      const lists = [[1, 2, 3], [], new Set([4, 5]), Parallel.range(6, 9), Chunk.make(9)]
      const stages = (items) => items.transformMany(Effect.succeed, { concurrency: 3 })
      expect(yield* through(lists, stages, { buffer: 2 })).toEqual(upTo(10).slice(1))
    })
  )

  it.effect("reads an endless iterable only as there is room, and closes it", () =>
    Effect.gen(function* () {
      const { state, items } = endless()
      const results = Pipeline.stream([0], (one) => one.transformMany(() => Effect.succeed(items)), { buffer: 4 })
      expect(yield* collect(Stream.take(results, 3))).toEqual([0, 1, 2])
      expect(state).toEqual({ pulled: 8, isClosed: true })
    })
  )

  it.effect("blames the item whose iterable throws, or is none", () =>
    Effect.gen(function* () {
      const broken = function* () {
        yield 1
        throw "torn"
      }
      const stages = (items) => items.transformMany((item) => Effect.succeed(item === "a" ? broken() : 7))
      const { defects } = yield* defectOf(through(["a", "b"], stages, { onFailure: "continue" }))
      expect(defects).toMatchObject([
        { item: "a", error: "torn" },
        { item: "b", error: { message: expect.stringContaining("give an Iterable, got 7") } }
      ])
    })
  )
})

describe("batch", () => {
  it.scoped("is handed on when full, or when its first item has waited long enough", () =>
    Effect.gen(function* () {
      const batches = []
      const pipeline = yield* Pipeline.make(input.batch({ size: 3, maxWait: 100 }).action(into(batches)))
      yield* TestClock.adjust(1000)
      yield* pipeline.send(0)
      yield* TestClock.adjust(60)
      yield* pipeline.sendAll([1, 2, 3])
      yield* TestClock.adjust(99)
      expect(batches).toEqual([[0, 1, 2]])
      yield* pipeline.send(4)
      yield* TestClock.adjust(1)
      yield* turn
      expect(batches.slice(1)).toEqual([[3, 4]])
      yield* pipeline.send(5)
      yield* finish(pipeline)
      expect(batches.slice(2)).toEqual([[5]])
    })
  )

  it.effect("by time alone is still bounded, by the capacity", () =>
    Effect.gen(function* () {
      const sizes = (count, options) =>
        through(upTo(count), (items) => items.batch(options).transform((batch) => Effect.succeed(batch.length)))
      expect(yield* sizes(5, { maxWait: "1 hour", capacity: 2 })).toEqual([2, 2, 1])
      expect(yield* sizes(1025, { maxWait: "1 hour" })).toEqual([1024, 1])
    })
  )
})

describe("branches", () => {
  it.scoped("broadcast gives each every item, at the pace of the slowest", () =>
    Effect.gen(function* () {
      const [quick, slow] = [[], []]
      const stall = yield* Effect.makeLatch()
      const branches = [
        (items) => items.action((item) => stall.whenOpen(into(slow)(item)), { capacity: 1 }),
        (items) => items.action(into(quick))
      ]
      const pipeline = yield* Pipeline.make(input.broadcast(branches, { capacity: 2 }))
      const sender = yield* Effect.fork(pipeline.sendAll(upTo(10)))
      yield* until(() => quick.length >= 3)
      yield* turn
      expect(quick).toEqual([0, 1, 2])
      yield* stall.open
      yield* Fiber.join(sender)
      yield* finish(pipeline)
      expect([quick, slow]).toEqual([upTo(10), upTo(10)])
    })
  )

  it.effect("merge in turn, so that an endless one starves no other", () =>
    Effect.gen(function* () {
      const forever = (label) => (items) =>
        items.transformMany(() =>
          Effect.succeed({ [Symbol.iterator]: () => ({ next: () => ({ done: false, value: label }) }) })
        )
      const merged = Pipeline.stream([0], (items) => items.broadcast([forever("a"), forever("b")]), { buffer: 1 })
      const late = (yield* collect(Stream.take(merged, 200))).slice(-4)
      expect(late.sort()).toEqual(["a", "a", "b", "b"])
    })
  )

  it.effect("route gives each item to the first that takes it", () =>
    Effect.gen(function* () {
      const say = (word) => (items) => items.transform((item) => Effect.succeed(`${word}${item}`))
      const results = yield* through([2, 3, 5, 6], (items) =>
        items.route((routes) =>
          routes
            .when((item) => item % 2 === 0, say("even"))
            .when((item) => item % 3 === 0, say("third"))
            .otherwise(say("other"))
        )
      )
      expect(results.sort()).toEqual(["even2", "even6", "other5", "third3"])
    })
  )

  const evens = (routes) =>
    routes.when(
      (item) => item % 2 === 0,
      (items) => items
    )

  it.effect("an item that no route takes is an error, not a stall", () =>
    Effect.gen(function* () {
      const { failures } = yield* Effect.flip(through([2, 3, 4], (items) => items.route(evens, { name: "sort" })))
      expect(failures).toEqual([{ error: new Pipeline.Unrouted(), name: "sort", index: 1, item: 3, origin: here }])
    })
  )

  it.effect("or a dead letter; a test that throws is a defect", () =>
    Effect.gen(function* () {
      const letters = []
      const stages = (items) => items.route(evens, { deadLetter: (dead) => dead.action(into(letters)) })
      expect(yield* through([2, 3, 4], stages)).toEqual([2, 4])
      expect((yield* defectOf(through([2n], stages))).defects).toMatchObject([{ item: 2n, name: "route 1" }])
      expect(letters).toMatchObject([{ item: 3, error: { _tag: "Unrouted" } }])
    })
  )
})

describe("sending", () => {
  const stalled = Effect.gen(function* () {
    const done = []
    const stall = yield* Effect.makeLatch()
    const blueprint = input.action((item) => stall.whenOpen(Effect.tap(failAt("bad")(item), into(done))), {
      capacity: 1
    })
    const pipeline = yield* Pipeline.make(blueprint)
    return { done, stall, pipeline, send: (item) => Effect.tap(Effect.fork(pipeline.send(item)), turn) }
  })

  it.scoped("is first come, first served; an interrupted sender leaves; complete lets those waiting in", () =>
    Effect.gen(function* () {
      const { done, stall, pipeline, send } = yield* stalled
      const senders = yield* Effect.forEach(upTo(4), send)
      yield* Fiber.interrupt(senders[2])
      yield* pipeline.complete
      expect(yield* pipeline.send(9)).toBe(false)
      yield* stall.open
      yield* pipeline.completion
      expect(done).toEqual([0, 1, 3])
    })
  )

  it.scoped("is refused, to those waiting too, after a failure", () =>
    Effect.gen(function* () {
      const { stall, pipeline, send } = yield* stalled
      const senders = yield* Effect.forEach(["bad", 1, 2], send)
      yield* stall.open
      expect(yield* Fiber.joinAll(senders)).toEqual([true, false, false])
      expect((yield* Effect.flip(pipeline.completion)).errors).toEqual(["bad bad"])
    })
  )

  it.scoped("sendAll takes every kind of source, and raises a source's failure to its caller alone", () =>
    Effect.gen(function* () {
      const { done, stall, pipeline } = yield* stalled
      yield* stall.open
      expect(yield* pipeline.sendAll(Stream.toAsyncIterable(Stream.make(0, 1)))).toBe(true)
      const { failures } = yield* Effect.flip(pipeline.sendAll(Stream.concat(Stream.make(2), Stream.fail("torn"))))
      expect(failures).toEqual([{ error: "torn", name: "source", origin: here }])
      expect(yield* pipeline.sendAll([3])).toBe(true)
      yield* finish(pipeline)
      expect(yield* pipeline.sendAll([4])).toBe(false)
      expect(done).toEqual(upTo(4))
    })
  )

  it.scoped("an interrupted sendAll closes its source, and the item in its hand counts as dropped", () =>
    Effect.gen(function* () {
      const { state, items } = endless()
      const { stall, pipeline } = yield* stalled
      const sender = yield* Effect.fork(pipeline.sendAll(items))
      yield* until(() => state.pulled === 2)
      yield* Fiber.interrupt(sender)
      yield* stall.open
      yield* finish(pipeline)
      expect(state.isClosed).toBe(true)
      expect(yield* pipeline.counts).toMatchObject([{ received: 2, succeeded: 1, dropped: 1 }])
    })
  )
})

describe("a failure", () => {
  it.scoped("is raised with those of every stage, each naming stage, item and line", () =>
    Effect.gen(function* () {
      const blueprint = input.transform(failAt(2, 3), { name: "parse", concurrency: 4 }).action(failAt(1))
      const pipeline = yield* Pipeline.make(blueprint, { onFailure: "continue" })
      yield* pipeline.sendAll(upTo(5))
      const failure = yield* Effect.flip(finish(pipeline))
      expect(failure.failures).toEqual([
        { error: "bad 2", name: "parse", index: 2, item: 2, origin: here },
        { error: "bad 3", name: "parse", index: 3, item: 3, origin: here },
        { error: "bad 1", name: "action 2", index: 1, item: 1, origin: here }
      ])
      expect(yield* fieldOf(pipeline, "succeeded")).toEqual([3, 2])
      expect((yield* Effect.flip(pipeline.completion)).errors).toEqual(failure.errors)
    })
  )

  it.scoped("stops the stages before it and the source, while those after it finish what they have", () =>
    Effect.gen(function* () {
      const { state, items } = endless()
      const [done, dropped] = [[], []]
      const blueprint = input.transform(Effect.succeed).transform(failAt(5)).batch({ size: 100 }).action(into(done))
      const pipeline = yield* Pipeline.make(blueprint, { onDropped: (item) => dropped.push(item) })
      expect(yield* pipeline.sendAll(items)).toBe(false)
      yield* Effect.flip(pipeline.completion)
      expect(done).toEqual([upTo(5)])
      expect(dropped.sort((a, b) => a - b)).toEqual(upTo(state.pulled).slice(6))
      expect(state.isClosed).toBe(true)
      expect(yield* fieldOf(pipeline, "status")).toEqual(["cancelled", "failed", "failed", "failed"])
    })
  )

  it.effect.each([
    ["drain", ["bad 0", "late"], []],
    ["cancel", ["bad 0"], ["interrupted"]]
  ])("under %s, lets running items finish or not", ([onFailure, errors, log]) =>
    Effect.gen(function* () {
      const seen = []
      const slow = Effect.onInterrupt(Effect.delay(Effect.fail("late"), 20), () => into(seen)("interrupted"))
      const work = (item) => (item === 0 ? Effect.delay(failAt(0)(0), 10) : slow)
      const run = through(upTo(9), (items) => items.action(work, { concurrency: 2 }), { onFailure })
      const fiber = yield* Effect.fork(Effect.flip(run))
      yield* TestClock.adjust(20)
      expect([(yield* Fiber.join(fiber)).errors, seen]).toEqual([errors, log])
    })
  )

  it.effect("ends a stream after its last value, though the source is silent", () =>
    Effect.gen(function* () {
      const seen = []
      const results = Pipeline.stream(Stream.concat(Stream.range(0, 2), Stream.never), (it) => it.transform(failAt(2)))
      expect((yield* Effect.flip(Stream.runForEach(results, into(seen)))).errors).toEqual(["bad 2"])
      expect(seen).toEqual([0, 1])
    })
  )

  it.effect("of the source joins those of the stages", () =>
    Effect.gen(function* () {
      const source = Stream.concat(Stream.make(1), Stream.fail("torn"))
      const { errors } = yield* Effect.flip(through(source, (items) => items.batch({ size: 9 }).action(Effect.fail)))
      expect(errors).toEqual(["torn", [1]])
    })
  )

  it.effect.each([
    ["throws", (items) => items.transform(() => JSON.parse("{")), /JSON/],
    ["interrupts itself", (items) => items.action(() => Effect.interrupt), /interrupted/],
    ["gives a filter a promise", (items) => items.filter(async () => false), /gave a promise/],
    ["gives a transform a promise", (items) => items.transform(async () => 1), /valid effect/],
    ["gives an action nothing", (items) => items.action(() => {}), /./]
  ])("is a defect of the item if the function %s", ([, stages, message]) =>
    Effect.map(defectOf(through(["x"], stages)), ({ defects }) =>
      expect(defects).toMatchObject([{ item: "x", error: { message: expect.stringMatching(message) } }])
    )
  )
})

describe("dead letters", () => {
  it.scoped("take failed items with their errors, and the stage goes on in order", () =>
    Effect.gen(function* () {
      const letters = []
      const retried = (item) => Policy.retry(failAt(1)(item), { retries: 0 })
      const deadLetter = (dead) => dead.action(into(letters), { name: "dead" })
      const pipeline = yield* Pipeline.make(input.transform(retried, { name: "load", concurrency: 2, deadLetter }))
      yield* Effect.zipRight(pipeline.sendAll(upTo(4)), pipeline.complete)
      expect(yield* collect(pipeline.stream)).toEqual([0, 2, 3])
      expect(letters).toMatchObject([{ name: "load", index: 1, item: 1, error: { errors: ["bad 1"] }, origin: here }])
      const none = { status: "succeeded", waiting: 0, running: 0, failed: 0, diverted: 0, dropped: 0 }
      expect(yield* pipeline.counts).toEqual([
        { ...none, name: "load", received: 4, succeeded: 3, diverted: 1 },
        { ...none, name: "dead", received: 1, succeeded: 1 },
        { ...none, name: "output", received: 3, succeeded: 3 }
      ])
    })
  )

  it.effect("never take a defect", () =>
    Effect.gen(function* () {
      const letters = []
      const deadLetter = (dead) => dead.action(into(letters))
      const { defects } = yield* defectOf(through(["bug"], (items) => items.action(Effect.die, { deadLetter })))
      expect([defects.length, letters]).toEqual([1, []])
    })
  )

  it.effect("that pile up hold the stage back, and if dropped, their failures are unobserved", () =>
    Effect.gen(function* () {
      const deadLetter = (dead) => dead.action(() => Effect.never, { capacity: 1 })
      const { exit, unobserved } = yield* Effect.gen(function* () {
        const pipeline = yield* Pipeline.make(input.action(Effect.fail, { capacity: 2, deadLetter }), {
          onDropped() {}
        })
        return yield* Effect.forEach(upTo(4), (item) => Effect.tap(pipeline.post(item), Effect.repeatN(turn, 3)))
      }).pipe(Effect.scoped, watchUnobserved)
      expect(exit).toEqual(Exit.succeed([true, true, true, false]))
      expect(unobserved.flatMap((failure) => failure.errors).sort()).toEqual([0, 1, 2])
    })
  )
})

describe("ending early", () => {
  const hanging = (log) =>
    input.action(() =>
      Effect.onInterrupt(Effect.zipRight(into(log)("began"), Effect.never), () =>
        Effect.zipRight(turn, into(log)("cleaned up"))
      )
    )

  it.scoped("a token interrupts the stages, waits for their cleanup, and completion is Cancelled", () =>
    Effect.gen(function* () {
      const log = []
      const token = yield* Cancellation.make()
      const pipeline = yield* Pipeline.make(hanging(log), { token })
      yield* pipeline.sendAll([1, 2])
      yield* until(() => log.length > 0)
      expect(yield* pipeline.counts).toMatchObject([{ status: "running", waiting: 1, running: 1 }])
      yield* Cancellation.cancel(token, "enough")
      expect(log).toEqual(["began", "cleaned up"])
      expect(yield* Effect.flip(pipeline.completion)).toMatchObject({ _tag: "Cancelled", reason: "enough" })
      expect(yield* pipeline.counts).toMatchObject([{ status: "cancelled", dropped: 2 }])
      expect((yield* Effect.flip(through([1], () => hanging(log), { token })))._tag).toBe("Cancelled")
      expect(log).toHaveLength(2)
    })
  )

  it.scoped("an item can cancel its own pipeline's token", () =>
    Effect.gen(function* () {
      const token = yield* Cancellation.make()
      const run = through(endless().items, (items) => items.action(() => Cancellation.cancel(token)), { token })
      expect((yield* Effect.flip(run))._tag).toBe("Cancelled")
    })
  )

  it.effect("closing the scope waits for cleanup, interrupts completion, and warns of the items lost", () =>
    Effect.gen(function* () {
      const log = []
      const scope = yield* Scope.make()
      const warnings = yield* Effect.gen(function* () {
        const pipeline = yield* Scope.extend(Pipeline.make(hanging(log)), scope)
        yield* pipeline.sendAll([1, 2])
        yield* until(() => log.length > 0)
        yield* Scope.close(scope, Exit.void)
        expect(log).toEqual(["began", "cleaned up"])
        expect(Exit.isInterrupted(yield* Effect.exit(pipeline.completion))).toBe(true)
        expect(yield* pipeline.send(3)).toBe(false)
      }).pipe(warningsOf)
      expect(warnings).toEqual([expect.stringMatching(/Pipeline.test.ts.* closed, dropping 2 items/)])
    })
  )

  it.scoped("leaving the stream frees the senders", () =>
    Effect.gen(function* () {
      const pipeline = yield* Pipeline.make(input.transform(Effect.succeed))
      const sender = yield* Effect.fork(pipeline.sendAll(endless().items))
      expect(yield* collect(Stream.take(pipeline.stream, 2))).toEqual([0, 1])
      expect(yield* Fiber.join(sender)).toBe(false)
      yield* pipeline.completion
    })
  )

  it.effect.each([
    [false, ["bad 1"]],
    [true, []]
  ])("a failure is unobserved unless completion raised it: %#", ([awaits, errors]) =>
    Effect.gen(function* () {
      const { unobserved } = yield* Effect.gen(function* () {
        const pipeline = yield* Pipeline.make(input.action(failAt(1)))
        yield* pipeline.sendAll(endless().items)
        if (awaits) yield* Effect.flip(pipeline.completion)
      }).pipe(Effect.scoped, watchUnobserved)
      expect(unobserved.flatMap((failure) => failure.errors)).toEqual(errors)
    })
  )

  it.effect("what onDropped throws is unobserved", () =>
    Effect.gen(function* () {
      const onDropped = () => JSON.parse("{")
      // A turn late, so that the second item has been read even if the source had to yield.
      const fails = (item) => Effect.zipRight(turn, failAt(0)(item))
      const { unobserved } = yield* watchUnobserved(through([0, 1], (items) => items.action(fails), { onDropped }))
      expect(unobserved.flatMap((failure) => failure.defects)).toMatchObject([{ name: "onDropped" }])
    })
  )
})

describe("after 5 s, a warning explains", () => {
  const afterFiveSeconds = (blueprint, use) =>
    Effect.gen(function* () {
      const pipeline = yield* Pipeline.make(blueprint, { buffer: 1, onDropped() {} })
      yield* Effect.zipRight(pipeline.send(1), Effect.repeatN(turn, 3))
      yield* use(pipeline)
      yield* Effect.zipRight(TestClock.adjust(5000), turn)
    }).pipe(Effect.scoped, watchUnobserved, warningsOf)

  it.effect.each([
    ["results that nobody reads", input, (it) => Effect.fork(Stream.runDrain(it.stream)), /nobody reads its output/],
    ["a failure that nobody awaits", input.action(failAt(1)), (it) => Effect.flip(it.completion), /Nobody has.*bad 1/s]
  ])("%s", ([, blueprint, attend, warning]) =>
    Effect.gen(function* () {
      expect(yield* afterFiveSeconds(blueprint, () => Effect.void)).toEqual([expect.stringMatching(warning)])
      expect(yield* afterFiveSeconds(blueprint, attend)).toEqual([])
    })
  )
})

describe("a bad blueprint or option is a defect naming it", () => {
  const ok = Effect.succeed
  it.scoped.each([
    [input.action(ok, { concurrency: 0 }), "`concurrency`"],
    [input.action(ok, { capacity: NaN }), "`capacity` to be a whole number from 1 up, got NaN"],
    [input.action("save"), '`f` to be a function, got "save"'],
    [input.filter(), "`f` to be a function"],
    [input.batch({}), "a `size`, a `maxWait` or both"],
    [input.batch({ size: 0 }), "`size`"],
    [input.batch({ maxWait: -1 }), "`maxWait`"],
    [input.batch({ size: 3, capacity: 2 }), "at least the batch's size, 3, got 2"],
    [input.broadcast([]), "`branches`"],
    [input.broadcast([() => {}]), "`branch(input)` to be stages"],
    [input.route((routes) => routes), "`routes`"],
    [input.route((routes) => routes.otherwise(ok).when(ok, ok)), "after `otherwise`"],
    [input.action(ok, { deadLetter: (letters) => letters }), "end it with an action"],
    [input.action(ok).batch({ size: 1 }), 'No item can reach stage "batch 2"'],
    [{}, "`blueprint`"],
    [input, "`onFailure`", { onFailure: "stop" }],
    [input, "`buffer`", { buffer: 0 }],
    [input, "`token`", { token: AbortSignal.abort() }]
  ])("%#", ([blueprint, message, options]) =>
    Effect.map(defectOf(Pipeline.make(blueprint, options)), (defect) => expect(defect.message).toContain(message))
  )

  it.effect("and says in which stage", () =>
    Effect.map(
      defectOf(through([], (items) => items.batch({ size: 1 }).action(ok, { name: "save", capacity: 0 }))),
      (defect) => expect(defect.message).toMatch(/got 0, in stage "save" at .*Pipeline.test.ts:\d+/)
    )
  )

  it.effect("as is a source that is none", () =>
    Effect.map(defectOf(through(7, (items) => items)), (defect) => expect(defect.message).toContain("`source`"))
  )
})
