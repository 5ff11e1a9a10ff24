import { describe, expect, it } from "@effect/vitest"
import {
  Cache,
  Context,
  Deferred,
  Effect,
  Exit,
  Fiber,
  Layer,
  ManagedRuntime,
  Pool,
  Queue,
  Scope,
  Stream
} from "effect"
import { Parallel, Task, TaskGroup } from "taskwright"
import { defectOf, loggingTo, turn, watchUnobserved } from "../support/effects.js"
import { inVirtualTime } from "../support/virtualTime.js"

const inGroup = (body, options) => TaskGroup.run(Effect.gen(body), options)
const after = (millis, effect) => Effect.delay(effect, millis)
const noteIn = (log) => (text) => Effect.sync(() => log.push(text))
const namesOf = (unobserved) => unobserved.flatMap(({ defects }) => defects.map(({ name }) => name))

describe("a task interrupted from outside", () => {
  const closedQueue = Effect.flatMap(Queue.unbounded(), (queue) =>
    Effect.zipRight(Effect.forkDaemon(after(1, Queue.shutdown(queue))), Queue.take(queue))
  )
  const sharedCache = Effect.gen(function* () {
    const cache = yield* Cache.make({ capacity: 1, timeToLive: 1000, lookup: () => Effect.sleep(100) })
    const first = yield* Effect.forkDaemon(cache.get("key"))
    yield* after(1, Effect.forkDaemon(after(1, Fiber.interrupt(first))))
    yield* cache.get("key")
  })
  const watch = (body) => inVirtualTime(watchUnobserved(inGroup(body)))

  for (const [cause, effect] of Object.entries({ closedQueue, sharedCache })) {
    it.effect(`by a ${cause} is reported, and fails no group`, () =>
      Effect.gen(function* () {
        const { exit, unobserved } = yield* watch(function* () {
          yield* Task.start(effect, { name: "receipt" })
          yield* Task.background(effect, { name: "worker" })
          return yield* after(10, Effect.succeed("done"))
        })
        expect([exit, namesOf(unobserved)]).toEqual([Exit.succeed("done"), ["worker", "receipt"]])
        expect(unobserved[1].message).toContain("interrupted, though nobody cancelled it")
      })
    )
  }

  it.effect("is not reported if observed, and once if its joiner is not", () =>
    Effect.gen(function* () {
      const { unobserved } = yield* watch(function* () {
        expect((yield* Task.outcome(yield* Task.start(closedQueue)))._tag).toBe("Cancelled")
        yield* Task.start(Task.join(yield* Task.start(closedQueue)), { name: "joiner" })
      })
      expect(namesOf(unobserved)).toEqual(["joiner"])
    })
  )

  it.effect("is not one that joins a cancelled task, nor background work whose Scope closes", () =>
    Effect.gen(function* () {
      const { unobserved } = yield* watch(function* () {
        const cancelled = yield* Task.start(Effect.never)
        yield* Task.start(Task.join(yield* Task.start(Task.whenAll([cancelled]))))
        yield* after(1, Task.cancel(cancelled))
        const consumed = Effect.flatMap(Effect.acquireRelease(Queue.unbounded(), Queue.shutdown), (queue) =>
          Effect.zipRight(Task.background(Queue.take(queue)), Effect.sleep(1))
        )
        yield* Effect.zipRight(Effect.scoped(consumed), Effect.sleep(1))
      })
      expect(unobserved).toEqual([])
    })
  )
})

describe("a group that is stuck", () => {
  const holdFrom = (pool) => Effect.scoped(Effect.zipRight(pool.get, Effect.never))
  const makePool = Pool.make({ acquire: Effect.void, size: 1 })

  it.effect("lets cleanup use background tasks, old and new", () =>
    Effect.gen(function* () {
      const log = []
      const group = inGroup(function* () {
        const requests = yield* Queue.unbounded()
        yield* Task.background(Effect.forever(Effect.flatMap(requests, (ack) => Deferred.succeed(ack, "flushed"))))
        const flush = Effect.flatMap(Deferred.make(), (ack) => Effect.zipRight(requests.offer(ack), ack))
        const cleanUp = Effect.all([flush, Effect.flatMap(Task.background(Effect.succeed("helped")), Task.join)])
        yield* Task.start(Effect.ensuring(Effect.never, Effect.flatMap(cleanUp, noteIn(log))))
        yield* after(1, Effect.fail("no"))
      })
      expect([(yield* inVirtualTime(Effect.flip(group))).errors, log]).toEqual([["no"], [["flushed", "helped"]]])
    })
  )

  it.effect("on a Scope inside it names the tasks, the failure and the fix", () =>
    Effect.gen(function* () {
      const logs = []
      const body = Effect.gen(function* () {
        const holder = yield* Task.start(holdFrom(yield* makePool), { name: "holder" })
        yield* Effect.forkDaemon(after("6 seconds", Task.cancel(holder)))
        yield* after(1, Effect.fail("boom"))
      })
      const failure = yield* inVirtualTime(loggingTo(logs, Effect.flip(TaskGroup.run(Effect.scoped(body)))))
      expect(failure.errors).toEqual(["boom"])
      expect(logs).toEqual([
        expect.stringMatching(/Effect\.scoped\(TaskGroup\.run.*holder: running.*TaskGroup\.test\.ts.*boom/s)
      ])
    })
  )

  it.effect("is not one whose task merely outlives a Scope", () =>
    Effect.gen(function* () {
      const logs = []
      const body = Effect.scoped(Effect.zipRight(Task.start(Effect.sleep("20 seconds")), Effect.sleep(1)))
      for (const rest of [Effect.void, Effect.sleep("10 seconds")])
        yield* inVirtualTime(loggingTo(logs, TaskGroup.run(Effect.zipRight(body, rest))))
      const slowSource = Stream.concat(Stream.make(1), Stream.execute(Effect.sleep("10 seconds")))
      yield* inVirtualTime(loggingTo(logs, TaskGroup.run(Parallel.forEach(slowSource, () => body))))
      expect(logs).toEqual([])
    })
  )

  it.effect("ends when cancelled, though its Scope waits for a background task", () =>
    Effect.gen(function* () {
      const body = Effect.flatMap(makePool, (pool) => Effect.zipRight(Task.background(holdFrom(pool)), Effect.never))
      const group = Effect.timeoutOption(TaskGroup.run(Effect.scoped(body)), 10)
      expect((yield* inVirtualTime(loggingTo([], group)))._tag).toBe("None")
    })
  )

  it.effect("or a Layer does, and says so", () =>
    Effect.gen(function* () {
      const logs = []
      const Connections = Context.GenericTag("Connections")
      const body = Effect.flatMap(Connections, (pool) => Effect.zipRight(Task.background(holdFrom(pool)), Effect.never))
      const group = TaskGroup.run(Effect.provide(body, Layer.scoped(Connections, makePool)))
      expect((yield* inVirtualTime(loggingTo(logs, Effect.timeoutOption(group, 10))))._tag).toBe("None")
      expect(logs[1]).toContain("Effect.provide(TaskGroup.run(...), layer)")
    })
  )

  it.effect("on cleanup says whose, and what it holds", () =>
    Effect.gen(function* () {
      const logs = []
      const group = inGroup(function* () {
        yield* Task.start(Effect.ensuring(Effect.never, Effect.sleep("6 seconds")), { name: "slow" })
        yield* after(1, Effect.fail("boom"))
      })
      yield* inVirtualTime(loggingTo(logs, Effect.flip(group)))
      expect(logs).toEqual([expect.stringMatching(/cancelled 5 s ago.* 1 task .*slow: running.*boom/s)])
    })
  )
})

describe("a captured context", () => {
  it.effect("keeps its group, inside another and on a fiber of its own", () =>
    Effect.gen(function* () {
      const outer = inGroup(function* () {
        const context = yield* Effect.context()
        const send = (error) => Effect.provide(Task.start(Task.start(Effect.fail(error))), context)
        yield* TaskGroup.run(send("inside another"))
        yield* Effect.promise(() => Effect.runPromise(send("from a callback")))
        yield* turn
      })
      expect((yield* Effect.flip(outer)).errors).toEqual(["inside another", "from a callback"])
    })
  )

  it.effect("refuses tasks once that group has closed", () =>
    Effect.gen(function* () {
      const late = Effect.provide(Task.start(Effect.void), yield* TaskGroup.run(Effect.context()))
      expect((yield* defectOf(TaskGroup.run(late))).message).toContain("has closed")
    })
  )
})

describe("TaskGroup.make", () => {
  it("lets a service's tasks outlive their callers, and ends them before any resource", async () => {
    const log = []
    const note = noteIn(log)
    const resource = (name) => Effect.addFinalizer(() => note(`${name} released`))
    const Service = Context.GenericTag("Service")
    const service = Effect.gen(function* () {
      yield* resource("earlier")
      const group = yield* TaskGroup.make()
      yield* resource("later")
      return group
    })
    const runtime = ManagedRuntime.make(Layer.scoped(Service, service))
    const work = Effect.zipRight(
      resource("own"),
      Effect.ensuring(Effect.never, Effect.zipRight(turn, note("task ended")))
    )
    const group = await runtime.runPromise(
      Effect.scoped(Effect.tap(Service, (group) => group.start(work, { name: "job" })))
    )
    expect([await Effect.runPromise(Effect.zipRight(turn, group.snapshot)), log]).toMatchObject([
      [{ name: "job", status: "running", origin: expect.stringContaining("TaskGroup.test.ts") }],
      []
    ])
    await runtime.dispose()
    expect(log).toEqual(["task ended", "own released", "later released", "earlier released"])
    expect((await Effect.runPromise(defectOf(group.start(Effect.void)))).message).toContain("has closed")
  })

  it.effect("hands over each failure that nobody is joining, spares the rest, and waits for the handler", () =>
    Effect.gen(function* () {
      const handled = []
      const onFailure = ({ failures, defects }) =>
        after(1, noteIn(handled)([...failures, ...defects].map(({ error }) => error._tag ?? error).join()))
      const program = Effect.gen(function* () {
        const group = yield* TaskGroup.make({ onFailure })
        const survivor = yield* group.start(Effect.ensuring(Effect.never, Effect.die("in cleanup")))
        yield* group.start(Effect.die("bug"))
        yield* group.start(after(2, Task.start(Effect.fail("of a task's task"))))
        yield* group.start(after(4, Effect.interrupt))
        expect(yield* Effect.flip(Task.join(yield* group.start(after(9, Effect.fail("joined")))))).toBe("joined")
        expect([yield* Task.status(survivor), handled.length]).toEqual(["running", 3])
      })
      yield* inVirtualTime(Effect.scoped(program))
      expect(handled).toEqual(["bug", "of a task's task", "InterruptedException", "in cleanup"])
    })
  )

  it.effect("reports to Unobserved by default, and when the handler fails", () =>
    Effect.gen(function* () {
      const failIn = (options) => Effect.flatMap(TaskGroup.make(options), (group) => group.start(Effect.fail("task")))
      const program = Effect.all([failIn(), turn, failIn({ onFailure: () => Effect.fail("handler") }), turn])
      const { unobserved } = yield* watchUnobserved(Effect.scoped(program))
      expect(unobserved.map(({ errors }) => errors)).toEqual([["task"], ["task", "handler"]])
      expect((yield* defectOf(Effect.scoped(TaskGroup.make({ onFailure: "cancel" })))).message).toContain("`onFailure`")
    })
  )

  it.effect("serves a later finalizer, and may be closed by one of its tasks", () =>
    Effect.gen(function* () {
      const log = []
      const scope = yield* Scope.make()
      const group = yield* Scope.extend(TaskGroup.make(), scope)
      const closer = yield* group.start(Effect.uninterruptible(Effect.zipRight(turn, Scope.close(scope, Exit.void))))
      yield* Scope.addFinalizer(scope, Effect.flatMap(group.start(noteIn(log)("flushed")), Task.join))
      yield* Task.outcome(closer)
      expect(log).toEqual(["flushed"])
    })
  )
})
