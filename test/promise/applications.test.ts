import axios from "axios"
import { Context, Effect, Layer, Queue } from "effect"
import got from "got"
import { AsyncLocalStorage } from "node:async_hooks"
import { once } from "node:events"
import { createServer } from "node:http"
import { setImmediate as turn } from "node:timers/promises"
import OpenAI from "openai"
import { createRuntime, group, map, settle, timeout } from "taskwright/promise"
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest"

const failAfter = (turns, error) => async () => {
  for (let left = turns; left > 0; left--) await turn()
  throw error
}
const onAbort = (signal) => (signal.aborted ? Promise.resolve() : once(signal, "abort"))

describe("a client's own answer to an abort", () => {
  const server = createServer(() => {})
  let url
  beforeAll(async () => {
    await once(server.listen(0, "127.0.0.1"), "listening")
    url = `http://127.0.0.1:${server.address().port}`
  })
  afterAll(() => void server.close().closeAllConnections())

  const clients = {
    fetch: (signal) => fetch(url, { signal }),
    axios: (signal) => axios.get(url, { signal, proxy: false }),
    got: (signal) => got(url, { signal }),
    openai: (signal) => new OpenAI({ baseURL: url, apiKey: "none" }).models.list({ signal }),
    Effect: (signal) =>
      Effect.runPromise(
        Effect.promise((signal) => fetch(url, { signal })),
        { signal }
      ),
    "a wrapper": (signal) => clients.axios(signal).catch((cause) => Promise.reject(new Error("No user", { cause })))
  }
  it.each(Object.keys(clients))("is no failure from %s", async (name) => {
    const onUnobserved = vi.fn()
    const calls = [
      (signal) => map([1], (_, __, signal) => clients[name](signal), { signal, onUnobserved }),
      (signal) => group(({ start }) => start(clients[name]), { signal, onUnobserved }),
      (signal) => timeout(clients[name], "1 hour", { signal, onUnobserved })
    ]
    for (const call of calls) {
      const controller = new AbortController()
      const reason = new DOMException("Out of time", "TimeoutError")
      server.once("request", () => controller.abort(reason))
      await expect(call(controller.signal)).rejects.toBe(reason)
    }
    expect(onUnobserved).not.toHaveBeenCalled()
  })

  it("is told from a real failure with a similar name", async () => {
    const errors = [{ code: "ECONNABORTED" }, { name: "TransactionCanceledException" }]
    for (const error of errors) {
      const cut = map(
        [0, error],
        (item, _, signal) => (item === 0 ? failAfter(1, "first")() : onAbort(signal).then(failAfter(0, item))),
        { onFailure: "cancel" }
      )
      await expect(cut).rejects.toMatchObject({ errors: ["first", error] })
    }
  })
})

describe("the failures that a combinator swallows", () => {
  /** What the group raises, and what it reports. */
  const watch = async (body) => {
    const reported = []
    const onUnobserved = ({ errors }) => reported.push(...errors)
    const raised = await group(body, { onUnobserved }).then(
      () => [],
      ({ errors }) => errors
    )
    return { raised: raised.toSorted(), reported }
  }
  const both = (start) => [start(failAfter(1, "A")), start(failAfter(3, "B"))]
  const ignore = () => {}

  it("are raised with the first, from a task or a `try` that throws", async () => {
    expect(await watch(({ start }) => void start(() => Promise.all(both(start))))).toEqual({
      raised: ["A", "B"],
      reported: []
    })
    const wrapping = ({ start }) => Promise.all(both(start)).catch(failAfter(5, "wrapped"))
    expect(await watch(wrapping)).toEqual({ raised: ["B", "wrapped"], reported: [] })
  })

  it("are reported if the group has no other reason to fail", async () => {
    const late = (start) => [start(() => "won"), start(failAfter(2, "B"))]
    const bodies = [
      ({ start }) => Promise.all(both(start)).catch(ignore),
      async ({ start }) => {
        const tasks = both(start)
        while (tasks[1].status !== "failed") await turn()
        await Promise.all(tasks).catch(ignore)
      },
      ({ start }) => Promise.race(late(start)),
      ({ start }) => Promise.any(late(start))
    ]
    for (const body of bodies) expect(await watch(body)).toEqual({ raised: [], reported: ["B"] })
  })

  it("are kept too where functions await the tasks, if the first error gets out", async () => {
    const awaitEach = (start, turns) =>
      Promise.all([failAfter(1, "A"), failAfter(turns, "B")].map(async (body) => await start(body)))
    const wrap = (cause) => failAfter(9, { cause })()
    for (const turns of [1, 5]) {
      const { raised, reported } = await watch(({ start }) => void start(() => awaitEach(start, turns)))
      expect([...raised, ...reported]).toEqual(["A", "B"])
      const handled = await watch(({ start }) => start(() => awaitEach(start, turns).catch(wrap)).outcome())
      expect(handled).toEqual({ raised: [], reported: ["B"] })
      expect((await watch(({ start }) => awaitEach(start, turns).catch(wrap))).raised).toEqual(["B", { cause: "A" }])
    }
  })

  it("are not those that someone received", async () => {
    const uses = [
      (tasks) => Promise.allSettled(tasks),
      (tasks) => Promise.any(tasks).catch(ignore),
      (tasks) => Promise.all(tasks.map((task) => task.then(ignore, ignore))),
      (tasks) => Promise.all(tasks.map((task) => Promise.resolve(task).catch(ignore))),
      (tasks) => Promise.all(tasks).catch(() => Promise.allSettled(tasks)),
      (tasks) => Promise.all(tasks).catch(() => tasks[1].outcome()),
      async (tasks) => {
        await Promise.all(tasks).catch(failAfter(5)).catch(ignore)
        try {
          await tasks[1]
        } catch (error) {
          expect(error).toBe("B")
        }
      }
    ]
    for (const use of uses) expect(await watch(({ start }) => use(both(start)))).toEqual({ raised: [], reported: [] })
  })
})

describe("loops", () => {
  it("keep a timed-out body's slot with `waitAfterTimeout`, through retries too", async () => {
    let running = 0
    let peak = 0
    const stubborn = async (_, __, signal) => {
      peak = Math.max(peak, ++running)
      await onAbort(signal)
      for (let turns = 0; turns < 3; turns++) await turn()
      running--
      throw { retryAfter: 0 }
    }
    const onUnobserved = vi.fn()
    const options = { concurrency: 2, timeout: 1, retries: 1, waitAfterTimeout: true, onUnobserved }
    const outcomes = await settle([1, 2, 3], stubborn, options)
    expect([peak, running, onUnobserved.mock.calls.length]).toEqual([2, 0, 6])
    expect(outcomes[2].error.errors).toMatchObject([{ _tag: "TimeoutException" }, { _tag: "TimeoutException" }])
  })

  it("warn of a misspelt option, and of a bare number", async () => {
    const log = vi.spyOn(console, "log").mockImplementation(() => {})
    onTestFinished(() => log.mockRestore())
    expect([await map([1], String, { retry: 2 }), await map([1], String, 2)]).toEqual([["1"], ["1"]])
    expect(log.mock.calls.flat()).toEqual([
      expect.stringContaining("`retry`"),
      expect.stringContaining("{ concurrency: 2 }")
    ])
  })

  it("survive a rejection that cannot be looked at", async () => {
    const { proxy, revoke } = Proxy.revocable({}, {})
    revoke()
    for (const options of [{}, { timeout: "1 hour" }])
      expect((await settle([1], failAfter(0, proxy), options))[0]._tag).toBe("Failed")
  })
})

describe("createRuntime", () => {
  it("builds its layer as nobody's, and keeps apart the users who wait for it or are aborted", async () => {
    const storage = new AsyncLocalStorage()
    const whoAmI = Effect.sync(() => storage.getStore())
    const Builder = Context.GenericTag("Builder")
    const runtime = createRuntime(
      Layer.effect(
        Builder,
        Effect.zipRight(
          Effect.promise(() => turn()),
          whoAmI
        )
      )
    )
    const seen = await Promise.all(
      ["ada", "bob"].map((who) => storage.run(who, () => runtime.run(Effect.all([Builder, whoAmI]))))
    )
    storage.run("eve", () =>
      runtime.background(
        Effect.ensuring(
          Effect.never,
          Effect.map(whoAmI, (who) => seen.push(who))
        )
      )
    )
    await turn()
    await storage.run("admin", () => runtime.shutdown({ grace: 0 }))
    expect(seen).toEqual([[undefined, "ada"], [undefined, "bob"], "eve"])
  })

  it("aborts background work last, and reports one that something else interrupts", async () => {
    const log = []
    const runtime = createRuntime(undefined, { onUnobserved: ({ failures }) => log.push(failures[0].name) })
    runtime.background(Effect.flatMap(Effect.tap(Queue.unbounded(), Queue.shutdown), Queue.take), { name: "consumer" })
    runtime.background((signal) => onAbort(signal).then(() => log.push("helper")))
    runtime
      .run((signal) =>
        onAbort(signal)
          .then(turn)
          .then(() => log.push("request"))
      )
      .catch(() => {})
    await turn()
    expect([await runtime.shutdown({ grace: 0 }), log]).toEqual([{ cancelled: 2 }, ["consumer", "request", "helper"]])
  })
})
