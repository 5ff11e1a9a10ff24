import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Request, RequestResolver, Stream, TestClock } from "effect"
import { Effect as Effect4, Layer as Layer4, Stream as Stream4 } from "effect4"
import { Cancellation, Limiter, Parallel, Pipeline, Policy, SingleFlight, Task, TaskGroup } from "taskwright"
import { createRuntime } from "taskwright/promise"
import { afterEach, vi } from "vitest"
import { defectOf, loggingTo, turn, until } from "../support/effects.js"
import { inVirtualTime } from "../support/virtualTime.js"

const upTo = (count) => [...Parallel.range(0, count)]

describe("a Stream leaves to the caller's Scope", () => {
  const streams = {
    "what a loop's items acquire": (open) => Parallel.stream([1, 2], open),
    "what a stage acquires": (open) => Pipeline.stream([1, 2], (items) => items.transform(open)),
    "what a source acquires": (open) =>
      Pipeline.stream(Stream.mapEffect(Stream.make(1, 2), open), (items) => items.filter(Boolean))
  }
  for (const [name, streamOf] of Object.entries(streams)) {
    it.effect(name, () =>
      Effect.gen(function* () {
        let open = 0
        const acquire = () =>
          Effect.acquireRelease(
            Effect.sync(() => ++open),
            () => Effect.sync(() => open--)
          )
        const inside = yield* Effect.scoped(Effect.map(Stream.runDrain(streamOf(acquire)), () => open))
        expect([inside, open]).toEqual([2, 0])
      })
    )
  }
})

describe("a loop with `batching`", () => {
  const Get = Request.tagged("Get")
  const service = (answer = Request.succeed) => {
    const trips = []
    const resolver = RequestResolver.makeBatched((requests) => {
      trips.push(requests.map(({ id }) => id))
      return Effect.forEach(requests, (request) => answer(request, request.id))
    })
    return { trips, get: (id) => Effect.request(Get({ id }), resolver) }
  }
  const batching = { batching: true, concurrency: 3 }

  it.effect("sends the running items' requests together, from any source and without a timer", () =>
    Effect.gen(function* () {
      async function* slowly() {
        for (const id of upTo(5)) yield await Effect.runPromise(Effect.as(turn, id))
      }
      for (const source of [upTo(5), Parallel.range(0, 5), slowly(), Stream.range(0, 4)]) {
        const { trips, get } = service()
        expect([yield* Parallel.map(source, get, batching), trips]).toEqual([
          upTo(5),
          [
            [0, 1, 2],
            [3, 4]
          ]
        ])
      }
    })
  )

  it("does so for each round of requests, and under runSync", () => {
    const { trips, get } = service()
    const body = (id) => (id === 1 ? Effect.succeed("none") : Effect.flatMap(get(id), () => get(id + 10)))
    expect([Effect.runSync(Parallel.map(upTo(3), body, batching)), trips]).toEqual([
      [10, "none", 12],
      [
        [0, 2],
        [10, 12]
      ]
    ])
  })

  it.effect("waits for a slower item, but not for one that a limiter holds back", () =>
    Effect.gen(function* () {
      const { trips, get } = service()
      yield* Parallel.map(upTo(3), (id) => Effect.delay(get(id), id * 10), batching)
      const limiter = yield* Limiter.make({ concurrency: 2 })
      yield* Parallel.map(upTo(3), (id) => limiter.run(get(id)), batching)
      expect(trips).toEqual([[0, 1, 2], [0, 1], [2]])
    }).pipe(inVirtualTime)
  )

  it.effect("gives each item its own failure, and cleans up after an interruption", () =>
    Effect.gen(function* () {
      const { failures } = yield* Effect.flip(Parallel.map(upTo(2), service(Request.fail).get, batching))
      expect(failures).toMatchObject([
        { error: 0, index: 0 },
        { error: 1, index: 1 }
      ])
      const log = []
      const note = (text) => Effect.map(turn, () => log.push(text))
      const { trips, get } = service(() => Effect.ensuring(Effect.never, note("resolver")))
      const fiber = yield* Effect.fork(Parallel.map(upTo(2), (id) => Effect.ensuring(get(id), note(id)), batching))
      yield* until(() => trips.length > 0)
      expect([Exit.isInterrupted(yield* Fiber.interrupt(fiber)), log.sort()]).toEqual([true, [0, 1, "resolver"]])
    })
  )

  it.effect('follows the caller under "inherit", as `concurrency` does', () =>
    Effect.gen(function* () {
      const { trips, get } = service()
      const loop = Effect.withConcurrency(
        Parallel.map(upTo(3), get, { batching: "inherit", concurrency: "inherit" }),
        2
      )
      yield* Effect.withRequestBatching(loop, true)
      yield* Effect.withRequestBatching(loop, false)
      expect(trips).toEqual([[0, 1], [2], [0], [1], [2]])
      expect((yield* defectOf(Parallel.map([], get, { batching: "yes" }))).message).toContain("`batching`")
    })
  )
})

it.effect("a mistaken option is ignored, with one warning for each line", () =>
  Effect.gen(function* () {
    const logs = []
    const mistakes = Effect.all([
      Parallel.map([1], Effect.succeed, { concurency: 2 }),
      Parallel.forEach([1], Effect.succeed, 2),
      Stream.runDrain(Parallel.stream([1], Effect.succeed, { ordered: false, buffer: 1, token: undefined })),
      Stream.runDrain(Pipeline.stream([1], (items) => items.batch({ size: 1, wait: 1 }), { bufer: 1 }))
    ])
    expect((yield* loggingTo(logs, Effect.zipRight(mistakes, mistakes)))[0]).toEqual([1])
    expect(logs).toEqual(
      [/`concurency`: use concurrency, .*applications\.test\.ts/, /like \{ concurrency: 2 \}/, /`bufer`/, /`wait`/].map(
        (pattern) => expect.stringMatching(pattern)
      )
    )
  })
)

it.effect("a loop under TestClock keeps in step with it, however slow its items", () =>
  Effect.gen(function* () {
    const body = () => {
      for (const until = performance.now() + 5; performance.now() < until;);
      return Effect.void
    }
    yield* turn
    const loop = Parallel.forEach(upTo(8), (item) => (item < 7 ? body() : Effect.sleep(1000)), { concurrency: 1 })
    const fiber = yield* Effect.fork(loop)
    yield* TestClock.adjust(1000)
    expect((yield* fiber).completed).toBe(true)
  })
)

describe.each([
  ["everything", undefined],
  ["timers and the date", ["setTimeout", "clearTimeout", "Date"]],
  ["timers alone", ["setTimeout", "clearTimeout"]]
])("fake timers for %s", (_, toFake) => {
  afterEach(() => void vi.useRealTimers())

  it("drive a rate and a stage's maxWait", async () => {
    const limiter = Effect.runSync(Limiter.make({ rate: { limit: 1, per: "1 minute" } }))
    vi.useFakeTimers(toFake && { toFake })
    const log = []
    const note = (value) => Effect.sync(() => log.push(value))
    const batches = Pipeline.stream(Stream.concat(Stream.make("batch"), Stream.never), (items) =>
      items.batch({ maxWait: "90 seconds" })
    )
    Effect.runFork(Parallel.forEach([0, 1, 2], (call) => limiter.run(note(call))))
    Effect.runFork(Stream.runForEach(Stream.take(batches, 1), ([item]) => note(item)))
    await vi.advanceTimersByTimeAsync(50_000)
    expect(log).toEqual([0])
    await vi.advanceTimersByTimeAsync(70_000)
    expect(log).toEqual([0, 1, "batch", 2])
  })

  if (toFake?.includes("Date") !== false) {
    it("drive a timeToLive, to the millisecond", async () => {
      const flight = Effect.runSync(SingleFlight.make({ timeToLive: "1 minute" }))
      vi.useFakeTimers(toFake && { toFake })
      let loads = 0
      const loadAfter = (millis) => (
        vi.advanceTimersByTime(millis),
        Effect.runPromise(
          flight.run(
            "key",
            Effect.sync(() => ++loads)
          )
        )
      )
      expect([await loadAfter(0), await loadAfter(59_999), await loadAfter(1)]).toEqual([1, 1, 2])
    })
  }
})

describe("a value of Effect 4 gets an error that says so", () => {
  const foreign = Effect4.sync(() => 1)
  const through = (stages) => Stream.runDrain(Pipeline.stream([1], stages))
  const uses = {
    "a group's body": TaskGroup.run(foreign),
    "a task": TaskGroup.run(Task.start(foreign, { name: "named" })),
    "a background task": TaskGroup.run(
      Effect.flatMap(Task.background(foreign, { onFailure: () => Effect.void }), Task.join)
    ),
    "a continuation": TaskGroup.run(Task.continueWhenAll([], () => foreign)),
    "an item": Parallel.map([1], Effect4.succeed),
    "a source": Parallel.map(Stream4.make(1), Effect.succeed),
    "an action": through((items) => items.action(() => foreign)),
    "a filter": through((items) => items.filter(() => foreign)),
    "work under a timeout": Policy.timeout(foreign, 1000),
    "work under a token": Effect.scoped(
      Effect.flatMap(Cancellation.make(), (token) => Cancellation.guard(foreign, token))
    ),
    "a runtime's work": Effect.promise(() => createRuntime().run(foreign)),
    "a runtime's layer": Effect.sync(() => createRuntime(Layer4.empty))
  }
  for (const [name, use] of Object.entries(uses)) {
    it.effect(name, () => Effect.map(defectOf(use), (defect) => expect(defect.message).toContain("is from Effect 4")))
  }
})
