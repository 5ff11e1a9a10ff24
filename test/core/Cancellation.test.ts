import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, TestClock } from "effect"
import { getEventListeners } from "node:events"
import { Cancellation, Parallel, Task, TaskGroup } from "taskwright"
import { defectOf, turn, watchUnobserved } from "../support/effects.js"
import { statusOf, tpl } from "../support/tpl.js"

const { cancel, make, register } = Cancellation

describe("the cancellation of TPL", () => {
  const throwingCallbacks = (onFailure) =>
    function* (source) {
      const ran = []
      for (const id of [1, 2, 3]) {
        yield* register(
          source,
          Effect.suspend(() => (ran.push(id), id < 3 ? Effect.fail(`c${id}`) : Effect.void))
        )
      }
      const { errors } = yield* Effect.flip(cancel(source, undefined, { onFailure }))
      return { ran, errors, cancelled: source.isCancelled }
    }
  const counting = (steps) =>
    function* (source) {
      let callbackRuns = 0
      yield* Effect.all(
        steps(
          register(
            source,
            Effect.sync(() => callbackRuns++)
          ),
          cancel(source)
        )
      )
      return { callbackRuns }
    }
  const ranAndStatus = (start) =>
    function* (source) {
      let runs = false
      const task = yield* TaskGroup.run(
        Effect.gen(() =>
          start(
            source,
            Effect.sync(() => (runs = true))
          )
        )
      )
      return { runs, status: yield* Task.status(task) }
    }
  const scenarios = {
    "callbacks 1, 2, 3 registered, 1 and 2 throw, throwOnFirst=false": throwingCallbacks("continue"),
    "callbacks 1, 2, 3 registered, 1 and 2 throw, throwOnFirst=true": throwingCallbacks("stop"),
    "cancel twice": counting((registering, cancelling) => [registering, cancelling, cancelling]),
    "register after cancel": counting((registering, cancelling) => [cancelling, registering]),
    "unregister, then cancel": counting((registering, cancelling) => [Effect.scoped(registering), cancelling]),
    "linked to a and b, cancel a": function* (a) {
      const b = yield* make()
      const linked = yield* make({ linkedTo: [a, b] })
      yield* cancel(a)
      return { linked: linked.isCancelled, b: b.isCancelled }
    },
    "linked to a, cancel the linked one": function* (a) {
      yield* cancel(yield* make({ linkedTo: [a] }))
      return { a: a.isCancelled }
    },
    "cancel after dispose": function* () {
      const defect = yield* defectOf(cancel(yield* Effect.scoped(make())))
      return { refused: defect.message.includes("scope has closed") }
    },
    "task started with a cancelled token": ranAndStatus(function* (token, body) {
      yield* cancel(token)
      return yield* Task.start(body, { token })
    }),
    "OnlyOnCanceled continuation shares its antecedent's token": ranAndStatus(function* (token, body) {
      const next = yield* Task.continueWith(yield* Task.start(Effect.never, { token }), () => body, {
        when: "cancelled",
        token
      })
      yield* cancel(token)
      return next
    }),
    "body throws a cancellation that is not its own": function* (token) {
      const other = yield* make()
      yield* cancel(other)
      const start = Task.start(Cancellation.guard(Effect.never, other), { token })
      return { status: yield* Task.status(yield* TaskGroup.run(Effect.tap(start, Task.outcome))) }
    }
  }
  for (const { given, then } of tpl.cancellation) {
    it.scoped(given, () =>
      Effect.gen(function* () {
        const expected = "status" in then ? { ...then, status: statusOf[then.status] } : then
        expect(yield* scenarios[given](yield* make())).toEqual(expected)
      })
    )
  }
})

const holders = {
  task: (effect, token) => TaskGroup.run(Effect.flatMap(Task.start(effect, { token }), Task.outcome)),
  loop: (effect, token) => Effect.flip(Parallel.map([1], () => effect, { token })),
  guard: (effect, token) => Effect.flip(Cancellation.guard(effect, token))
}
for (const [kind, hold] of Object.entries(holders)) {
  describe(`a ${kind} with a token`, () => {
    it.scoped("is cleaned up before either of two cancels returns, also through a link", () =>
      Effect.gen(function* () {
        const log = []
        const source = yield* make()
        const work = Effect.ensuring(
          Effect.never,
          Effect.delay(
            Effect.sync(() => log.push("cleaned")),
            10
          )
        )
        const fiber = yield* Effect.fork(hold(work, yield* make({ linkedTo: [source] })))
        yield* TestClock.adjust(1)
        for (const reason of ["first", "second"])
          yield* Effect.fork(Effect.map(cancel(source, reason), () => log.push("returned")))
        yield* TestClock.adjust(10)
        expect(log).toEqual(["cleaned", "returned", "returned"])
        expect(yield* Fiber.join(fiber)).toMatchObject({ _tag: "Cancelled", reason: "first" })
      })
    )

    it.scoped("can cancel that token from uninterruptible code without waiting for itself", () =>
      Effect.gen(function* () {
        const source = yield* make()
        const result = yield* hold(Effect.zipRight(Effect.uninterruptible(cancel(source)), Effect.never), source)
        expect(result._tag).toBe("Cancelled")
      })
    )

    it.scoped("never begins if the token is cancelled already", () =>
      Effect.gen(function* () {
        const source = yield* make()
        yield* cancel(source)
        expect((yield* hold(Effect.die("it ran"), source))._tag).toBe("Cancelled")
      })
    )
  })
}

describe("a source", () => {
  it.live("that runs out of time calls its callbacks before a cancelled loop fails", () =>
    Effect.gen(function* () {
      const [token, log] = [yield* Cancellation.make({ after: 5 }), []]
      yield* Cancellation.register(
        token,
        Effect.sync(() => log.push("callback"))
      )
      yield* Effect.flip(Parallel.forEach([1, 2, 3], () => Effect.never, { token }))
      expect(log).toEqual(["callback"])
    }).pipe(Effect.scoped)
  )

  it.effect("cancels after its delay, reports its callbacks' failures, and leaves no timer", () =>
    Effect.gen(function* () {
      const { exit, unobserved } = yield* watchUnobserved(
        Effect.gen(function* () {
          const [soon, never] = [yield* make({ after: "1 second" }), yield* make({ after: "1 day" })]
          yield* register(soon, Effect.fail("callback"))
          yield* TestClock.adjust(999)
          const early = soon.isCancelled
          yield* TestClock.adjust(1)
          return [early, soon.reason.message, never]
        }).pipe(Effect.scoped)
      )
      yield* TestClock.adjust("2 days")
      expect(exit.value).toMatchObject([false, "Timed out after 1s", { isCancelled: false }])
      expect(unobserved[0].errors).toEqual(["callback"])
    })
  )

  it.scoped("can be cancelled again from its own callback", () =>
    Effect.gen(function* () {
      const source = yield* make()
      yield* register(source, cancel(source, "inner"))
      yield* cancel(source, "outer")
      expect(source.reason).toBe("outer")
    })
  )

  it.scoped("converts to and from an AbortSignal, keeping the reason and no listener", () =>
    Effect.gen(function* () {
      const controller = new AbortController()
      yield* Effect.scoped(Cancellation.fromAbortSignal(controller.signal))
      expect(getEventListeners(controller.signal, "abort")).toEqual([])
      const token = yield* Cancellation.fromAbortSignal(controller.signal)
      const signal = Cancellation.toAbortSignal(token)
      const ran = []
      yield* register(
        token,
        Effect.sync(() => ran.push("callback"))
      )
      controller.abort("why")
      expect([token.reason, signal.reason]).toEqual(["why", "why"])
      yield* turn
      expect(ran).toEqual(["callback"])
      expect((yield* Cancellation.fromAbortSignal(controller.signal)).isCancelled).toBe(true)
    })
  )
})
