import { AsyncLocalStorage } from "node:async_hooks"
import { setImmediate as turn } from "node:timers/promises"
import { Effect } from "effect"
import { Limiter, SingleFlight } from "taskwright"
import { createRuntime, group, limiter, LimiterFull, map, retry, singleFlight, timeout } from "taskwright/promise"
import { afterEach, describe, expect, it, vi } from "vitest"

afterEach(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
})

const untilAborted = (signal) =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)))

describe("limiter", () => {
  it("holds its concurrency, starts by priority, and gives each body's own value or error", async () => {
    const { run } = limiter({ concurrency: 1 })
    const log = []
    const thrown = new Error("no")
    const body = (name) => async () => {
      log.push(name)
      await turn()
      log.push("end")
      if (name === "b") throw thrown
      return name
    }
    const results = await Promise.allSettled([run(body("a")), run(body("b")), run(body("c"), { priority: 1 })])
    expect(results.map(({ value, reason }) => value ?? reason)).toEqual(["a", thrown, "c"])
    expect(log.join(" ")).toBe("a end c end b end")
  })

  it("refuses a call beyond maxWaiting, and lets an aborted waiter or runner go", async () => {
    const limits = limiter({ concurrency: 1, maxWaiting: 1 })
    const controller = new AbortController()
    const waiter = vi.fn()
    const calls = [untilAborted, waiter].map((body) => limits.run(body, controller).catch((error) => error))
    await turn()
    await expect(limits.run(waiter)).rejects.toBeInstanceOf(LimiterFull)
    expect(limits.counts).toEqual({ running: 1, waiting: 1, keys: 0 })
    controller.abort("enough")
    expect(await Promise.all(calls)).toEqual(["enough", "enough"])
    expect([waiter.mock.calls, limits.counts.running]).toEqual([[], 0])
  })

  it("throws at a bad option, and rejects at a bad call", async () => {
    expect(() => limiter({ concurrency: 0 })).toThrow("`concurrency`")
    expect(() => limiter(2)).toThrow("like { concurrency: 2 }")
    await expect(limiter({ concurrency: 1 }).run(() => 1, { weight: 2 })).rejects.toThrow("`weight`")
  })

  it("follows fake timers in its rate and pauses, and counts the retries inside a call", async () => {
    vi.useFakeTimers({ now: 0 })
    const limits = limiter({ rate: { limit: 1, per: "1 minute" } })
    const minutes = []
    const flaky = (_, attempt) => (minutes.push(Date.now() / 60_000), attempt < 3 ? Promise.reject("no") : "yes")
    limits.pause("5 minutes")
    const call = limits.run(() => retry(flaky))
    await vi.advanceTimersByTimeAsync(600_000)
    expect([await call, minutes]).toEqual(["yes", [5, 6, 7]])
  })
})

describe("a call from inside another", () => {
  const ways = [
    ["returned", (inner) => inner],
    ["awaited", (inner) => async () => (await turn(), await inner())],
    ["in Promise.all", (inner) => () => Promise.all([inner()])],
    ["under a timeout", (inner) => () => timeout(inner, "1 minute")]
  ]

  it.each(ways)("of a full limiter is a named error when %s", async (_, through) => {
    const { run } = limiter({ concurrency: 1 })
    await expect(run(through(() => run(() => 1)))).rejects.toMatchObject({ _tag: "LimiterReentered" })
  })

  it.each(ways)("of the same single flight is a named error when %s", async (_, through) => {
    const { run } = singleFlight()
    const own = run("a", () =>
      run(
        "b",
        through(() => run("a", () => 1))
      )
    )
    await expect(own).rejects.toMatchObject({ _tag: "SingleFlightReentered", key: "a" })
  })

  it("queues if nobody inside awaits it", async () => {
    const { run } = limiter({ concurrency: 1 })
    let visited = 0
    await group(({ start }) => {
      const visit = async (depth) => {
        await run(async () => {
          visited++
          if (depth < 2) start(() => visit(depth + 1))
          if (depth < 2)
            start(
              (
                (visiting) => () =>
                  visiting
              )(visit(depth + 1))
            )
          await turn()
        })
      }
      return visit(0)
    })
    expect(visited).toBe(7)
  })

  it("joins its own flight if nobody inside awaits it", async () => {
    const { run } = singleFlight()
    let aside
    await run("k", async () => ((aside = run("k", () => "second")), await turn(), "first"))
    expect(await aside).toBe("first")
  })

  it.each([
    [() => limiter({ concurrency: 1 }).run, "limit only the innermost calls"],
    [() => singleFlight().run.bind(undefined, "k"), "call the work directly"]
  ])("is warned of where the wait cannot be seen: %#", async (make, advice) => {
    vi.useFakeTimers()
    const log = vi.spyOn(console, "log").mockImplementation(() => {})
    const run = make()
    void run(() => new Promise((resolve) => void run(() => 1).then(() => resolve(1))))
    await vi.advanceTimersByTimeAsync(60_000)
    expect(log.mock.calls.flat()).toEqual([expect.stringContaining(advice)])
  })
})

describe("a caller that waited keeps its own AsyncLocalStorage", () => {
  const user = new AsyncLocalStorage()
  const users = [0, 1, 2, 3, 4]
  const eachUser = (call) => Promise.all(users.map((id) => user.run(id, call)))
  const whoAmI = Effect.sync(() => user.getStore())
  const slow = Effect.promise(() => turn())

  describe.each([
    ["runPromise", Effect.runPromise],
    ["createRuntime", createRuntime().run]
  ])("under %s", (_, run) => {
    it.each([{ concurrency: 2 }, { rate: { limit: 2, per: 2 } }])("in a Limiter of %j", async (options) => {
      const limits = await run(Limiter.make(options))
      expect(await eachUser(() => run(limits.run(Effect.zipLeft(whoAmI, slow))))).toEqual(users)
    })

    it("after a SingleFlight", async () => {
      const flight = await run(SingleFlight.make())
      expect(await eachUser(() => run(Effect.zipRight(flight.run("k", slow), whoAmI)))).toEqual(users)
    })
  })

  it("in the promise API", async () => {
    const limits = limiter({ concurrency: 2 })
    const flight = singleFlight()
    const call = () => limits.run(() => flight.run("k", () => turn()).then(() => user.getStore()))
    expect(await eachUser(call)).toEqual(users)
    expect(await eachUser(async () => (await map([1], call))[0])).toEqual(users)
  })
})

it("fake timers drive a single flight's timeToLive", async () => {
  vi.useFakeTimers()
  const flight = singleFlight({ timeToLive: "1 minute" })
  const load = () => flight.run("k", () => Date.now())
  const first = await load()
  vi.advanceTimersByTime(59_999)
  expect(await load()).toBe(first)
  vi.advanceTimersByTime(1)
  expect(await load()).toBe(first + 60_000)
})

it("retry waits for an async `while`", async () => {
  const failure = await retry((_, attempt) => Promise.reject(attempt), {
    delay: 0,
    while: async (error) => error < 2
  }).catch((error) => error)
  expect(failure.errors).toEqual([1, 2])
})
