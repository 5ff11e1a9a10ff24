import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, FiberRef, Logger, Metric, Scheduler, Stream, TestClock } from "effect"
import { readFileSync } from "node:fs"
import { Parallel, Policy, Task, TaskGroup } from "taskwright"
import { defectOf, leavingNoTimer, overTime, turn, until, watchUnobserved } from "../support/effects.js"
import { statusOf, tpl } from "../support/tpl.js"

const inGroup = (body, options) => TaskGroup.run(Effect.gen(body), options)
const ending = (status, error) =>
  ({ RanToCompletion: Effect.void, Faulted: Effect.fail(error), Canceled: Effect.interrupt })[status]
const after = (millis, effect) => Effect.delay(effect, millis)
const lineAt = (origin) => {
  const [, file, line] = /^(.*):(\d+):\d+$/.exec(origin)
  return readFileSync(file, "utf8").split("\n")[line - 1]
}

describe("TPL's rows", () => {
  const whens = {
    None: "always",
    OnlyOnRanToCompletion: "succeeded",
    OnlyOnFaulted: "failed",
    OnlyOnCanceled: "cancelled",
    NotOnRanToCompletion: "notSucceeded",
    NotOnFaulted: "notFailed",
    NotOnCanceled: "notCancelled"
  }
  for (const row of tpl.continuations) {
    it.effect(`continuation ${row.option} after ${row.antecedent}`, () =>
      Effect.gen(function* () {
        let runs = false
        let next
        const exit = yield* Effect.exit(
          inGroup(function* () {
            const task = yield* Task.start(ending(row.antecedent, "error"))
            next = yield* Task.continueWith(task, () => Effect.sync(() => (runs = true)), { when: whens[row.option] })
          })
        )
        expect({ runs, status: yield* Task.status(next) }).toEqual({ runs: row.runs, status: statusOf[row.status] })
        // Only a continuation that ran has observed the failure.
        expect(Exit.isFailure(exit)).toBe(row.antecedent === "Faulted" && !row.runs)
      })
    )
  }

  for (const row of tpl.whenAll) {
    it.effect(`whenAll of ${row.a} and ${row.b}`, () =>
      inGroup(function* () {
        const tasks = [yield* Task.start(ending(row.a, "a")), yield* Task.start(ending(row.b, "b"))]
        const all = yield* Task.start(Task.whenAll(tasks))
        const outcome = yield* Task.outcome(all)
        expect([yield* Task.status(all), outcome.error?.errors ?? []]).toEqual([statusOf[row.status], row.errors])
      })
    )
  }

  for (const row of tpl.whenAny) {
    it.effect(`whenAny when the first is ${row.first}`, () =>
      inGroup(function* () {
        const [slow, first] = [yield* Task.start(Effect.never), yield* Task.start(ending(row.first, "error"))]
        const any = yield* Task.start(Task.whenAny([slow, first], { cancelLosers: true }))
        expect(yield* Task.join(any)).toBe(first)
        expect([yield* Task.status(any), yield* Task.status(slow)]).toEqual([statusOf[row.status], "cancelled"])
        yield* Task.outcome(first)
      })
    )
  }

  for (const row of tpl.attachedChild) {
    it.effect(`a parent that is ${row.parentBody} with an attached child that is ${row.child}`, () =>
      inGroup(function* () {
        const release = yield* Deferred.make()
        let child
        const parent = yield* Task.start(
          inGroup(function* () {
            child = yield* Task.start(Effect.zipRight(release, ending(row.child, "child")))
            yield* turn
            yield* ending(row.parentBody, "parent")
          })
        )
        yield* TestClock.adjust(1)
        if (row.parentBody === "Faulted") {
          // On purpose unlike TPL, which lets the child run on: a failing body cancels its children.
          expect((yield* Task.outcome(parent)).error.errors).toEqual(["parent"])
          expect([yield* Task.status(parent), yield* Task.status(child)]).toEqual([statusOf[row.status], "cancelled"])
          return
        }
        expect(yield* Task.status(parent)).toBe(statusOf[row.whileChildRuns])
        yield* Deferred.succeed(release, 0)
        const outcome = yield* Task.outcome(parent)
        expect([yield* Task.status(parent), outcome.error?.errors ?? []]).toEqual([statusOf[row.status], row.errors])
      })
    )
  }
})

describe("a group's life", () => {
  it.effect("names the line that started a task, whether or not the body joined it", () =>
    Effect.gen(function* () {
      const failure = yield* Effect.flip(
        inGroup(function* () {
          yield* Task.start(Effect.fail("lost"), { name: "forgotten" })
          const piped = yield* Effect.fail("joined").pipe(Task.start)
          yield* Task.join(piped)
        })
      )
      expect(failure.failures.map(({ error, name }) => [error, name])).toEqual([
        ["lost", "forgotten"],
        ["joined", undefined]
      ])
      expect(lineAt(failure.failures[0].origin)).toContain('name: "forgotten"')
      expect(lineAt(failure.failures[1].origin)).toContain("const piped")
    })
  )

  it.effect("lists a failure once however many joined it", () =>
    Effect.gen(function* () {
      const failure = yield* Effect.flip(
        inGroup(function* () {
          const shared = yield* Task.start(Effect.fail("once"), { name: "shared" })
          yield* Task.start(Task.join(shared))
          yield* Task.start(Task.whenAll([shared, shared]))
          yield* Task.start(Task.join(shared))
        })
      )
      expect(failure.failures).toMatchObject([{ error: "once", name: "shared" }])
    })
  )

  it.effect("status does not observe; outcome and a handled join do", () =>
    Effect.gen(function* () {
      const failure = yield* Effect.flip(
        inGroup(function* () {
          const [a, b, c] = yield* Effect.forEach(["a", "b", "c"], (error) => Task.start(Effect.fail(error)))
          expect(yield* Task.outcome(b)).toEqual({ _tag: "Failed", error: "b" })
          expect(yield* Effect.flip(Task.join(c))).toBe("c")
          expect(yield* Task.status(a)).toBe("failed")
        })
      )
      expect(failure.errors).toEqual(["a"])
    })
  )

  it.effect('"cancel" ends the body and the siblings at the first failure, and so does any defect', () =>
    Effect.gen(function* () {
      const body = (bad) =>
        function* () {
          yield* Task.start(Effect.never)
          yield* Effect.uninterruptible(Task.outcome(yield* Task.start(bad)))
          yield* Effect.never
        }
      expect((yield* Effect.flip(inGroup(body(Effect.fail("no")), { onFailure: "cancel" }))).errors).toEqual(["no"])
      expect((yield* defectOf(inGroup(body(Effect.die("bug"))))).defects).toMatchObject([{ error: "bug" }])
    })
  )

  it.effect("warns once of a failure unobserved for 5 s, and leaves no timer", () =>
    Effect.gen(function* () {
      const logs = []
      const logger = Logger.make(({ logLevel, message }) => logs.push(`${logLevel.label} ${message}`))
      const group = inGroup(function* () {
        yield* Task.start(Effect.fail("stuck"))
        yield* after("4 seconds", Task.outcome(yield* Task.start(Effect.fail("seen in time"))))
        yield* Effect.sleep("20 seconds")
        yield* Task.start(Effect.fail("at the end"))
      })
      const fiber = yield* Effect.fork(
        Effect.provide(Effect.flip(leavingNoTimer(group)), Logger.replace(Logger.defaultLogger, logger))
      )
      yield* TestClock.adjust(4999)
      expect(logs).toEqual([])
      yield* TestClock.adjust(19_001)
      expect((yield* fiber).errors).toEqual(["stuck", "at the end"])
      expect(logs).toEqual([expect.stringMatching(/^WARN .*1 failure\n└─ stuck\n.*Task\.test\.ts/)])
    })
  )

  it.effect("adopts a task's tasks while draining, and refuses them once closed", () =>
    Effect.gen(function* () {
      let child, grandchild, runtime
      yield* inGroup(function* () {
        runtime = yield* Effect.runtime()
        const startLater = Effect.zipRight(turn, Task.start(Effect.as(turn, "done")))
        child = yield* Task.start(
          Effect.map(startLater, (task) => (grandchild = task)),
          { name: "child" }
        )
      })
      expect([child.parent, grandchild.parent]).toEqual([undefined, { id: child.id, name: "child" }])
      expect(yield* Task.join(grandchild)).toBe("done")
      expect((yield* defectOf(Effect.provide(Task.start(Effect.void), runtime))).message).toMatch(
        /Task\.test\.ts.*has closed/
      )
      expect((yield* defectOf(Task.start(Effect.void))).message).toContain("outside TaskGroup.run")
    })
  )

  it.effect("takes tasks started by a loop's items", () =>
    Effect.gen(function* () {
      const body = Parallel.forEach([1, 2], (item) => Task.start(Effect.zipRight(turn, Effect.fail(item))))
      expect((yield* Effect.flip(TaskGroup.run(body))).errors).toEqual([1, 2])
    })
  )
})

describe("kinds of task", () => {
  it.effect("background reports at once, spares the group, and is cancelled at its end", () =>
    Effect.gen(function* () {
      const handled = []
      const { exit, unobserved } = yield* watchUnobserved(
        inGroup(function* () {
          yield* Task.background(Effect.die("bug"), { name: "default" })
          yield* Task.background(Effect.fail("mine"), {
            onFailure: (failure) => Effect.sync(() => handled.push(...failure.errors))
          })
          yield* Task.background(Effect.fail("first"), { onFailure: () => Effect.fail("handler") })
          const endless = yield* Task.background(Effect.never)
          yield* until(() => handled.length > 0)
          return endless
        })
      )
      expect([handled, yield* Task.status(exit.value)]).toEqual([["mine"], "cancelled"])
      expect(unobserved).toMatchObject([
        { defects: [{ error: "bug", name: "default" }] },
        { errors: ["first", "handler"] }
      ])
    })
  )

  it.effect("lazy starts at first use, once, and never if unused", () =>
    Effect.gen(function* () {
      let runs = 0
      const unused = yield* inGroup(function* () {
        const task = yield* Task.lazy(Effect.sync(() => ++runs))
        yield* turn
        expect([runs, yield* Task.status(task)]).toEqual([0, "waiting"])
        expect(yield* Parallel.map([task, task, task], Task.join)).toEqual([1, 1, 1])
        return yield* Task.lazy(Effect.sync(() => ++runs))
      })
      expect([runs, yield* Task.status(unused)]).toEqual([1, "cancelled"])
      for (let use = 0; use < 2; use++) expect((yield* defectOf(Task.join(unused))).message).toContain("has closed")
    })
  )

  it.effect("a completion source settles once, and loses no error", () =>
    Effect.gen(function* () {
      const { exit, unobserved } = yield* watchUnobserved(
        inGroup(function* () {
          const [first, second] = [yield* Task.completionSource(), yield* Task.completionSource()]
          yield* Task.completionSource({ name: "never settled" })
          setImmediate(first.succeed, 1)
          expect(yield* Task.join(first.task)).toBe(1)
          expect([first.succeed(2), first.fail("late"), second.fail("unjoined")]).toEqual([false, false, true])
        })
      )
      yield* turn
      expect([exit.cause.error.errors, unobserved[0].errors]).toEqual([["unjoined"], ["late"]])
    })
  )

  it.effect("cancel returns after cleanup, which a second cancel does not cut short", () =>
    inGroup(function* () {
      const log = []
      const task = yield* Task.start(
        Effect.ensuring(
          Effect.never,
          after(
            10,
            Effect.sync(() => log.push("cleaned"))
          )
        )
      )
      yield* turn
      const cancel = Effect.map(Task.cancel(task, "why"), () => log.push("returned"))
      yield* overTime(Effect.all([cancel, after(5, cancel)], { concurrency: 2 }))
      expect(log).toEqual(["cleaned", "returned", "returned"])
      expect(yield* Task.outcome(task)).toEqual({ _tag: "Cancelled", reason: "why" })
    })
  )

  it.effect("a task may cancel itself from its own cleanup", () =>
    inGroup(function* () {
      const task = yield* Task.start(
        Effect.ensuring(
          turn,
          Effect.suspend(() => Task.cancel(task))
        )
      )
      expect((yield* Task.outcome(task))._tag).toBe("Cancelled")
    })
  )
})

describe("waiting for several", () => {
  const startAll = (...effects) => Effect.forEach(effects, (effect) => Task.start(effect))

  it.effect("whenAny leaves the losers supervised", () =>
    Effect.gen(function* () {
      const group = inGroup(function* () {
        const tasks = yield* startAll(after(9, Effect.fail("loser")), after(1, Effect.succeed("winner")))
        expect(yield* Task.join(yield* Task.whenAny(tasks))).toBe("winner")
        expect((yield* defectOf(Task.whenAny([]))).message).toContain("at least one task")
      })
      expect((yield* overTime(Effect.flip(group))).errors).toEqual(["loser"])
    })
  )

  it.effect("whenEach gives the order of ending, also of tasks that have ended", () =>
    overTime(
      inGroup(function* () {
        const tasks = yield* startAll(...[40, 20, 30, 10].map((millis) => after(millis, Effect.succeed(millis))))
        yield* Effect.sleep(25)
        expect([...(yield* Stream.runCollect(Stream.mapEffect(Task.whenEach(tasks), Task.join)))]).toEqual([
          10, 20, 30, 40
        ])
        expect([...(yield* Stream.runCollect(Task.whenEach([])))]).toEqual([])
      })
    )
  )

  it.effect("continueWhenAll observes all, continueWhenAny only the first", () =>
    Effect.gen(function* () {
      const group = inGroup(function* () {
        const all = yield* Task.continueWhenAll(yield* startAll(Effect.succeed(1), Effect.fail("a")), Effect.succeed)
        const racers = yield* startAll(after(2, Effect.fail("second")), after(1, Effect.fail("first")))
        const any = yield* Task.continueWhenAny(racers, (outcome, index) => Effect.succeed([outcome.error, index]))
        expect(yield* Task.status(any)).toBe("waiting")
        expect(yield* Task.whenAll([all, any])).toEqual([
          [
            { _tag: "Succeeded", value: 1 },
            { _tag: "Failed", error: "a" }
          ],
          ["first", 1]
        ])
      })
      expect((yield* overTime(Effect.flip(group))).errors).toEqual(["second"])
    })
  )

  it.effect("harvest takes what came in time, and leaves no timer", () =>
    inGroup(function* () {
      const tasks = yield* startAll(after(1, Effect.succeed("quick")), after(2, Effect.fail("bad")), Effect.never)
      expect(yield* overTime(Task.harvest(tasks, 5))).toEqual({
        values: ["quick"],
        failures: [expect.objectContaining({ error: "bad", taskId: tasks[1].id })],
        cutOff: [tasks[2]],
        timedOut: true
      })
      expect(yield* leavingNoTimer(Task.harvest(yield* startAll(Effect.as(turn, 1)), "1 day"))).toMatchObject({
        values: [1],
        timedOut: false
      })
    })
  )
})

describe("looking inside", () => {
  it.effect("snapshot is the live tree", () =>
    inGroup(function* () {
      const outer = yield* Task.start(TaskGroup.run(after(2, Task.start(Effect.never, { name: "in\nner" }))), {
        name: "outer"
      })
      const failed = yield* Task.start(Effect.fail("no"))
      yield* Task.start(Effect.void, { name: "gone" })
      yield* TestClock.adjust(5)
      const tree = yield* TaskGroup.snapshot
      expect(lineAt(tree[0].origin)).toContain("const outer")
      expect(
        TaskGroup.pretty(tree)
          .replace(/, started at .*/g, "")
          .replace(/#\d+/g, "#")
          .split("\n")
      ).toEqual([
        "├─ # outer: waitingForChildren, 5ms old",
        "│  └─ # in\\nner: running, 3ms old",
        "└─ #: failed, 5ms old"
      ])
      yield* Effect.all([Task.cancel(outer), Task.outcome(failed)])
    })
  )

  it.effect("named tasks have spans, and tasks are counted", () =>
    inGroup(function* () {
      const read = Effect.map(Effect.forEach(Object.values(Task.metrics), Metric.value), (states) =>
        states.map((state) => state.count ?? state.value)
      )
      const before = yield* read
      const span = yield* Task.join(yield* Task.start(Effect.currentSpan, { name: "load" }))
      expect([span.name, span.parent.value.name, span.status._tag]).toEqual(["load", "request", "Ended"])
      yield* Task.outcome(yield* Task.start(Effect.fail("no")))
      yield* Task.background(Effect.never)
      expect((yield* read).map((count, position) => count - before[position])).toEqual([3, 1, 1])
    }).pipe(Effect.withSpan("request"))
  )
})

describe("fromPromise", () => {
  it.effect("fails with what was thrown, even an AbortError that nobody asked for", () =>
    Effect.gen(function* () {
      const error = new DOMException("stray", "AbortError")
      expect(yield* Task.fromPromise(async () => 1)).toBe(1)
      expect(yield* Effect.flip(Task.fromPromise(() => Promise.reject(error)))).toMatchObject({
        _tag: "UnknownException",
        error
      })
      expect(yield* Effect.flip(Task.fromPromise(() => JSON.parse("{"), { catch: (thrown) => thrown.name }))).toBe(
        "SyntaxError"
      )
    })
  )

  for (const [late, reported] of [
    [() => "too late", ["too late"]],
    [(signal) => signal.reason, []]
  ]) {
    it.effect(`aborts at a timeout and reports ${reported.length} late rejections`, () =>
      Effect.gen(function* () {
        let signal, reject
        const slow = Task.fromPromise((given) => new Promise((_, fail) => ([signal, reject] = [given, fail])))
        const { exit, unobserved } = yield* watchUnobserved(overTime(Policy.timeout(slow, 5)))
        expect([exit.cause.error._tag, signal.aborted]).toEqual(["TimeoutException", true])
        reject(late(signal))
        yield* turn
        expect(unobserved.flatMap((failure) => failure.errors)).toEqual(reported)
      })
    )
  }
})

describe("a task's scheduler", () => {
  it.live("lets timers run behind a task that only ever yields", () =>
    TaskGroup.run(
      Effect.gen(function* () {
        const busy = yield* Task.start(Effect.forever(Effect.void))
        yield* Effect.sleep(1)
        yield* Task.cancel(busy)
        expect(yield* Task.status(busy)).toBe("cancelled")
      })
    )
  )

  it.live("is the user's own, if they have chosen one", () =>
    Effect.gen(function* () {
      const own = new Scheduler.MixedScheduler(64)
      const inTask = TaskGroup.run(Effect.flatMap(Task.start(FiberRef.get(FiberRef.currentScheduler)), Task.join))
      expect(yield* Effect.withScheduler(inTask, own)).toBe(own)
    })
  )
})
