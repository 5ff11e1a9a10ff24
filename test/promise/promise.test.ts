import { Context, Effect, Layer } from "effect"
import { AsyncLocalStorage } from "node:async_hooks"
import { getEventListeners, once } from "node:events"
import { setImmediate as turn } from "node:timers/promises"
import {
  AggregateFailure,
  createRuntime,
  forEach,
  group,
  map,
  retry,
  settle,
  singleFlight,
  stream,
  timeout
} from "taskwright/promise"
import { describe, expect, it } from "vitest"

const latch = () => {
  const gate = {}
  gate.opened = new Promise((open, fail) => Object.assign(gate, { open, fail }))
  return gate
}
const rejection = (promise) =>
  Promise.resolve(promise).then(
    (value) => expect.unreachable(`resolved to ${value}`),
    (error) => error
  )
const throwing = (error) => async () => {
  throw error
}
/** Waits for the abort, cleans up for a turn, and rejects as an abortable API does. */
const untilAborted = async (signal, log = []) => {
  if (!signal.aborted) await once(signal, "abort")
  await turn()
  log.push("cleaned")
  throw signal.reason
}

for (const [lanes, extra] of Object.entries({ "plain items": {}, "items with a timeout": { timeout: "1 hour" } })) {
  describe(`loops over ${lanes}`, () => {
    it("give values in order, within the concurrency", async () => {
      let running = 0
      let peak = 0
      async function* source() {
        yield* [3, 2, 1, 0]
      }
      const body = async (turns, index) => {
        peak = Math.max(peak, ++running)
        while (turns-- >= 0) await turn()
        running--
        return index
      }
      expect([await map(source(), body, { concurrency: 2, ...extra }), peak]).toEqual([[0, 1, 2, 3], 2])
    })

    it("reject with the very errors, only after running bodies have settled", async () => {
      const errors = [new Error("at once"), new DOMException("nobody asked", "AbortError")]
      const body = (item) => {
        if (item === 0) throw errors[0]
        return turn().then(throwing(errors[1]))
      }
      const failure = await rejection(forEach([0, 1, 2], body, { concurrency: 2, ...extra }))
      expect(failure).toBeInstanceOf(AggregateFailure)
      expect(failure.errors.map((error, index) => error === errors[index])).toEqual([true, true])
      expect(failure.failures[1]).toMatchObject({
        index: 1,
        item: 1,
        origin: expect.stringContaining("promise.test.ts")
      })
    })

    it('abort the others under "cancel", keeping real errors and not the aborts', async () => {
      const log = []
      const bodies = [
        () => turn().then(throwing("first")),
        (signal) => untilAborted(signal, log),
        (signal) => untilAborted(signal, log).catch(throwing("in cleanup"))
      ]
      const failure = await rejection(map(bodies, (body, _, signal) => body(signal), { onFailure: "cancel", ...extra }))
      expect([failure.errors, log]).toEqual([
        ["first", "in cleanup"],
        ["cleaned", "cleaned"]
      ])
    })

    it("reject with the signal's reason after cleanup, and leave no listener", async () => {
      const controller = new AbortController()
      const log = []
      const options = { signal: controller.signal, ...extra }
      const loop = map([1], (_, __, signal) => untilAborted(signal, log), options)
      await turn()
      controller.abort("why")
      expect([await rejection(loop), log]).toEqual(["why", ["cleaned"]])
      expect(await rejection(map([1], throwing("ran"), options))).toBe("why")
      expect(getEventListeners(controller.signal, "abort")).toEqual([])
    })

    it("show each body its caller's AsyncLocalStorage, and no other's", async () => {
      const storage = new AsyncLocalStorage()
      const body = async (item) => {
        const seen = storage.getStore()
        storage.enterWith(item)
        await turn()
        return seen
      }
      const from = (caller) => storage.run(caller, () => map([1, 2, 3, 4], body, { concurrency: 2, ...extra }))
      expect(await Promise.all([from("a"), from("b")])).toEqual([Array(4).fill("a"), Array(4).fill("b")])
      storage.disable()
    })

    it("stream values, throw failures last, and clean up when left early", async () => {
      const values = []
      const read = async (results, most) => {
        for await (const value of results) if (values.push(value) === most) break
      }
      const failure = await rejection(
        read(stream([1, 2, 3], (item) => (item === 2 ? Promise.reject("two") : item), extra))
      )
      expect([values, failure.errors]).toEqual([[1, 3], ["two"]])
      const log = []
      await read(
        stream([4, 5], (item, _, signal) => (item === 4 ? turn(item) : untilAborted(signal, log)), extra),
        3
      )
      expect([values, log]).toEqual([[1, 3, 4], ["cleaned"]])
    })
  })
}

describe("loops", () => {
  it("settle, retry and time out, reporting what fails late", async () => {
    const late = latch()
    const reported = latch()
    let attempts = 0
    const bodies = [
      () => (++attempts < 2 ? Promise.reject({ retryAfter: 0 }) : "second time"),
      throwing({ retryAfter: 0 })
    ]
    const outcomes = await settle(bodies, (body) => body(), { retries: 1 })
    expect(outcomes).toMatchObject([
      { value: "second time" },
      { _tag: "Failed", error: { failures: [{ attempt: 1 }, { attempt: 2 }] } }
    ])
    const failure = await rejection(map(["slow"], () => late.opened, { timeout: 5, onUnobserved: reported.open }))
    expect(failure.failures).toMatchObject([{ item: "slow", error: { _tag: "TimeoutException" } }])
    late.fail("too late")
    expect((await reported.opened).failures).toMatchObject([
      { error: "too late", item: "slow", origin: expect.stringContaining("promise.test.ts") }
    ])
  })

  it("list a source's error, and refuse bad options", async () => {
    function* broken() {
      yield 1
      throw "source"
    }
    expect((await rejection(map(broken(), throwing("item")))).errors).toEqual(["item", "source"])
    for (const options of [{ concurrency: 0 }, { retries: -1 }, { timeout: NaN }, { signal: {} }]) {
      await expect(map([1], throwing("ran"), options)).rejects.toThrow(`Expected \`${Object.keys(options)[0]}\``)
    }
  })

  it("do not pile items' listeners on one signal, nor starve timers", async () => {
    const most = await map(
      Array(50).fill(0),
      (_, __, signal) => (signal.addEventListener("abort", () => {}), getEventListeners(signal, "abort").length),
      { concurrency: 1 }
    )
    expect(Math.max(...most)).toBe(1)
    const endless = { [Symbol.iterator]: () => ({ next: () => ({ value: 0 }) }) }
    expect((await rejection(forEach(endless, () => {}, { signal: AbortSignal.timeout(5) }))).name).toBe("TimeoutError")
  })
})

describe("group", () => {
  it("waits for its tasks, and rejects with those nobody awaited", async () => {
    const failure = await rejection(
      group(async ({ start }) => {
        start(() => turn().then(throwing("forgotten")), { name: "mail" })
        expect(await rejection(start(throwing("handled")))).toBe("handled")
        expect(await start(throwing("looked at")).outcome()).toEqual({ _tag: "Failed", error: "looked at" })
        expect(await start(async () => 1)).toBe(1)
      })
    )
    expect(failure.failures).toMatchObject([
      { error: "forgotten", name: "mail", origin: expect.stringContaining("promise.test.ts") }
    ])
  })

  it("loses nothing to Promise.all, and still names the tasks", async () => {
    const failure = await rejection(
      group(({ start }) =>
        Promise.all([
          start(throwing("a"), { name: "a" }),
          start(throwing("b"), { name: "b" }),
          start((signal) => untilAborted(signal).catch(throwing("c")), { name: "c" })
        ])
      )
    )
    expect(failure.failures.map(({ error, name }) => error + name).sort()).toEqual(["aa", "bb", "cc"])
  })

  it("cancels a task, its background work at the end, and refuses tasks afterwards", async () => {
    const log = []
    const closed = await group(async (tasks) => {
      tasks.background(throwing("stray"), { onFailure: (failure) => log.push(...failure.errors) })
      tasks.background((signal) => untilAborted(signal, log))
      const task = tasks.start((signal) => untilAborted(signal, log))
      await turn()
      await task.cancel()
      log.push(task.status)
      return tasks
    })
    expect(log).toEqual(["stray", "cleaned", "cancelled", "cleaned"])
    expect(() => closed.start(async () => {})).toThrow("has closed")
  })

  it('aborts its body under "cancel"', async () => {
    const body = ({ start, signal }) => (start(throwing("no")), untilAborted(signal))
    expect((await rejection(group(body, { onFailure: "cancel" }))).errors).toEqual(["no"])
  })
})

describe("single calls", () => {
  it("retry counts attempts, keeps their errors, and stops waiting when aborted", async () => {
    expect((await rejection(retry((_, attempt) => Promise.reject(attempt), { retries: 2, delay: 0 }))).errors).toEqual([
      1, 2, 3
    ])
    const controller = new AbortController()
    const unobserved = []
    const options = {
      delay: "1 day",
      signal: controller.signal,
      onRetry: () => controller.abort("why"),
      onUnobserved: (failure) => unobserved.push(...failure.errors)
    }
    expect([await rejection(retry(throwing("no"), options)), unobserved]).toEqual(["why", ["no"]])
  })

  it("timeout aborts and does not wait", async () => {
    let signal
    expect(await timeout(async () => 1, "1 hour")).toBe(1)
    const error = await rejection(timeout((given) => ((signal = given), latch().opened), 5))
    expect([error.message, signal.aborted]).toEqual(["Timed out after 5ms", true])
  })

  it("singleFlight shares one call, whoever leaves", async () => {
    const flight = singleFlight()
    const gate = latch()
    const controller = new AbortController()
    let calls = 0
    const load = () => gate.opened.then(() => ++calls)
    const [leaver, stayer] = [flight.run("k", load, { signal: controller.signal }), flight.run("k", load)]
    await turn()
    controller.abort("left")
    expect(await rejection(leaver)).toBe("left")
    gate.open()
    expect([await stayer, await flight.run("k", load)]).toEqual([1, 2])
  })
})

describe("createRuntime", () => {
  it("builds its layer once, drains, and then releases it", async () => {
    const log = []
    const Database = Context.GenericTag("Database")
    const open = Effect.acquireRelease(
      Effect.sync(() => log.push("opened")),
      () => Effect.sync(() => log.push("closed"))
    )
    const runtime = createRuntime(Layer.scoped(Database, Effect.as(open, "db")))
    expect([await runtime.run(Database), await rejection(runtime.run(throwing("mine")))]).toEqual(["db", "mine"])
    void runtime.run(async () => {
      await turn()
      runtime.background(async () => log.push(await turn("audited")))
    })
    expect(await runtime.shutdown({ grace: "1 hour" })).toEqual({ cancelled: 0 })
    expect(log).toEqual(["opened", "audited", "closed"])
    await expect(runtime.run(async () => 1)).rejects.toThrow("has shut down")
  })

  it("aborts what outlasts the grace, and reports background failures", async () => {
    const log = []
    const runtime = createRuntime(undefined, { onUnobserved: ({ failures }) => log.push(failures[0].name) })
    runtime.background(throwing("no"), { name: "stray" })
    runtime.background(() => latch().opened)
    const running = rejection(runtime.run((signal) => untilAborted(signal, log)))
    await turn()
    expect(await runtime.shutdown({ grace: 1 })).toEqual({ cancelled: 2 })
    expect([log, (await running).name]).toEqual([["stray", "cleaned"], "AbortError"])
  })

  it("does not lose the failure of its layer", async () => {
    const reported = latch()
    const runtime = createRuntime(Layer.fail("no database"), { onUnobserved: reported.open })
    runtime.background(async () => {})
    expect([await rejection(runtime.run(async () => 1)), (await reported.opened).errors]).toEqual([
      "no database",
      ["no database"]
    ])
  })
})
