import { Exit, Logger, Stream } from "effect"
import { AsyncLocalStorage } from "node:async_hooks"
import { Cancellation, Monitor, Parallel, Pipeline, Policy, Task, TaskGroup } from "taskwright"
import { describe, expect, it } from "vitest"
import { watchUnobserved } from "../support/effects.js"
import { hosts } from "../support/hosts.js"

const contents = (failure) => [...(failure?.failures ?? []), ...(failure?.defects ?? [])].map(({ error }) => error)

describe.each(hosts)("under $name", (host) => {
  const { Effect } = host
  const after = (millis, effect) => Effect.delay(effect, millis)

  describe("a group's life", () => {
    const parents = { returns: Effect.void, fails: Effect.fail("parent"), "is cancelled": Effect.never }
    const children = {
      runs: after(10, Effect.void),
      fails: after(10, Effect.fail("child")),
      "fails in cleanup": Effect.ensuring(after(10, Effect.void), Effect.die("cleanup"))
    }
    // What the group raises, and what is unobserved.
    const expected = {
      returns: { runs: [[], []], fails: [["child"], []], "fails in cleanup": [["cleanup"], []] },
      fails: { runs: [["parent"], []], fails: [["parent"], []], "fails in cleanup": [["parent", "cleanup"], []] },
      "is cancelled": { runs: [[], []], fails: [[], []], "fails in cleanup": [[], ["cleanup"]] }
    }
    for (const parent of Object.keys(parents)) {
      it.each(Object.keys(children))(`the parent ${parent} and the child %s`, async (child) => {
        const log = []
        const note = (text) => Effect.sync(() => log.push(text))
        const body = Effect.all([
          Task.background(Effect.ensuring(Effect.never, note("background cut"))),
          Task.start(
            Effect.onExit(children[child], (exit) => after(1, note(Exit.isInterrupted(exit) ? "cut" : "ended")))
          ),
          after(1, parents[parent])
        ])
        const group = Effect.ensuring(TaskGroup.run(body), note("returned"))
        const { exit, unobserved } = await host.inVirtualTime(
          watchUnobserved(parent === "is cancelled" ? Effect.timeoutOption(group, 5) : group)
        )
        expect(log).toEqual([parent === "returns" ? "ended" : "cut", "background cut", "returned"])
        expect([contents(exit.cause?.error ?? exit.cause?.defect), unobserved.flatMap(contents)]).toEqual(
          expected[parent][child]
        )
      })
    }
  })

  const spin = Effect.sync(() => {
    for (const until = performance.now() + 1; performance.now() < until;);
  })

  if (host.isSync) {
    it("a long loop ends without the event loop", async () => {
      expect(await host.run(Parallel.map(Parallel.range(0, 30), () => spin, { concurrency: 1 }))).toHaveLength(30)
    })
  } else {
    it("a timeout cuts an endless synchronous loop", async () => {
      const endless = Parallel.forEach(Parallel.range(0, Infinity), () => spin)
      expect((await host.run(Effect.flip(Policy.timeout(endless, 5))))._tag).toBe("TimeoutException")
    })
  }

  describe("AsyncLocalStorage", () => {
    const storage = new AsyncLocalStorage()
    const whoAmI = Effect.sync(() => storage.getStore())
    const startAs = (who, effect) =>
      Task.start(
        Effect.zipRight(
          Effect.sync(() => storage.enterWith(who)),
          effect
        )
      )
    const run = (body) => {
      const quiet = Effect.provide(Effect.scoped(TaskGroup.run(Effect.gen(body))), Logger.remove(Logger.defaultLogger))
      return storage.run("owner", () => host.inVirtualTime(quiet))
    }
    /** What `waiter` gives and whose it then is, if another user wakes it with `waker`. */
    const woken = (waiter, waker) =>
      Effect.gen(function* () {
        const task = yield* startAs("waiter", Effect.zipRight(Effect.exit(waiter), whoAmI))
        yield* startAs("waker", after(1, waker))
        return yield* Task.join(task)
      })

    it("of one item does not reach the next", async () => {
      const body = (item) => Effect.tap(whoAmI, () => storage.enterWith(item))
      const seen = await run(function* () {
        return yield* Parallel.map([1, 2, 3], body, { concurrency: 1 })
      })
      expect(seen).toEqual(["owner", "owner", "owner"])
    })

    const waits = {
      join: Task.join,
      outcome: Task.outcome,
      whenAll: (task) => Task.whenAll([task]),
      whenAny: (task) => Task.whenAny([task]),
      whenEach: (task) => Stream.runDrain(Task.whenEach([task])),
      harvest: (task) => Task.harvest([task], 100)
    }
    it.each(Object.keys(waits))("stays the waiter's through %s", async (name) => {
      const seen = await run(function* () {
        const source = yield* Task.completionSource()
        return yield* woken(waits[name](source.task), Effect.sync(source.succeed))
      })
      expect(seen).toBe("waiter")
    })

    it("is the starter's in lazy tasks, continuations, callbacks and cleanup, whoever sets them off", async () => {
      const seen = []
      const note = Effect.map(whoAmI, (who) => seen.push(who))
      await run(function* () {
        const token = yield* Cancellation.make()
        const held = Effect.ensuring(Effect.never, note)
        const lazy = yield* Task.lazy(note)
        const first = yield* Task.start(held)
        yield* Task.continueWith(first, () => note)
        yield* Task.start(held, { token })
        yield* Task.start(Effect.exit(Cancellation.guard(held, token)))
        yield* Task.start(Effect.exit(Parallel.forEach([1], () => held, { token })))
        yield* Cancellation.register(token, note)
        const setOff = Effect.all([Task.join(lazy), Task.cancel(first), Cancellation.cancel(token), whoAmI])
        expect((yield* Task.join(yield* startAs("other", after(1, setOff)))).at(-1)).toBe("other")
      })
      expect(seen).toEqual(Array(7).fill("owner"))
    })

    it("stays apart for a pipeline's senders, stages and reader", async () => {
      const seen = await run(function* () {
        const inStages = new Set()
        const test = () => inStages.add(storage.getStore()).size > 0
        const stages = Pipeline.input()
          .route((routes) => routes.when(test, (all) => all), { capacity: 1 })
          .transform(
            () =>
              after(
                1,
                Effect.sync(() => (test(), storage.enterWith("item")))
              ),
            { capacity: 1 }
          )
        const pipeline = yield* Pipeline.make(stages)
        const senders = yield* Effect.forEach([1, 2, 3, 4], (who) =>
          startAs(who, Effect.zipRight(pipeline.send(who), whoAmI))
        )
        const reader = yield* startAs("reader", Stream.runCollect(Stream.mapEffect(pipeline.stream, () => whoAmI)))
        const sent = yield* Task.whenAll(senders)
        yield* pipeline.complete
        return [sent, [...new Set(yield* Task.join(reader))], [...inStages]]
      })
      expect(seen).toEqual([[1, 2, 3, 4], ["reader"], ["owner"]])
    })

    it("stays apart for those who start, read, join and stop a monitor", async () => {
      const seen = await run(function* () {
        const monitor = yield* Monitor.make(Monitor.polled({ name: "who", interval: 1, read: () => whoAmI }))
        const as = (who, effect) => startAs(who, Effect.zipRight(effect, whoAmI))
        const starter = yield* Task.join(yield* as("starter", monitor.start()))
        const others = [
          yield* as("reader", Stream.runDrain(monitor.readings)),
          yield* as("joiner", monitor.join),
          yield* as("stopper", after(3, monitor.stop))
        ]
        return [starter, ...(yield* Task.whenAll(others)), (yield* monitor.latest).value.value]
      })
      expect(seen).toEqual(["starter", "reader", "joiner", "stopper", "owner"])
    })
  })
})
