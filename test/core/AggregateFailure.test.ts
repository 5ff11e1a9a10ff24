import { describe, expect, it } from "@effect/vitest"
import { Data, Effect, Fiber, Logger } from "effect"
import { inspect } from "node:util"
import { AggregateFailure, Outcome, Parallel, Unobserved } from "taskwright"
import { defectOf, turn, watchUnobserved } from "../support/effects.js"
import { startNode } from "../support/process.js"

class NotFound extends Data.TaggedError("NotFound") {}
class Denied extends Data.TaggedError("Denied") {}
const failing = (...errors) => Parallel.map(errors, Effect.fail)

describe("handling", () => {
  it.effect("catchTag handles each of its kind and raises the rest", () =>
    Effect.gen(function* () {
      const seen = []
      const catchNotFound = AggregateFailure.catchTag("NotFound", (_, { index }) => Effect.sync(() => seen.push(index)))
      const rest = yield* Effect.flip(catchNotFound(failing(new NotFound(), new Denied(), new NotFound())))
      expect([seen, rest.failures]).toMatchObject([[0, 2], [{ index: 1, error: { _tag: "Denied" } }]])
      expect(yield* AggregateFailure.catchTag(failing(new NotFound()), "NotFound", () => Effect.succeed("fine"))).toBe(
        "fine"
      )
      expect(yield* Effect.flip(catchNotFound(Effect.fail("no aggregate")))).toBe("no aggregate")
    })
  )

  it.effect("a handler that fails, crashes or is interrupted loses nothing", () =>
    Effect.gen(function* () {
      const handledBy = (effect) =>
        AggregateFailure.catchTag(failing(new NotFound(), "other"), "NotFound", () => effect)
      expect((yield* Effect.flip(handledBy(Effect.fail("new")))).failures).toMatchObject([
        { error: "new", index: 0 },
        { error: "other" }
      ])
      expect(yield* defectOf(handledBy(Effect.die("bug")))).toMatchObject({
        errors: [{ _tag: "NotFound" }, "other"],
        defects: [{ error: "bug" }]
      })
      const { unobserved } = yield* watchUnobserved(
        Effect.fork(handledBy(Effect.never)).pipe(Effect.tap(turn), Effect.tap(turn), Effect.flatMap(Fiber.interrupt))
      )
      expect(unobserved[0].errors).toMatchObject([{ _tag: "NotFound" }, "other"])
    })
  )

  it.effect("handle drops what the predicate accepts", () =>
    Effect.gen(function* () {
      const dropEven = AggregateFailure.handle((error) => error % 2 === 0)
      expect((yield* Effect.flip(dropEven(failing(1, 2, 3)))).errors).toEqual([1, 3])
      expect(yield* dropEven(failing(2, 4))).toBeUndefined()
    })
  )

  it.effect("first unwraps one and reports the rest", () =>
    Effect.gen(function* () {
      const { exit, unobserved } = yield* watchUnobserved(AggregateFailure.first(failing("a", "b", "c")))
      expect([exit.cause.error, unobserved.map((failure) => failure.errors)]).toEqual(["a", [["b", "c"]]])
    })
  )

  it.effect("an aggregate made fatal with orDie stays a defect in the loop around it", () =>
    Effect.map(defectOf(Parallel.map([1], () => Effect.orDie(failing("a")))), (defect) =>
      expect(defect.defects).toMatchObject([{ error: "a" }])
    )
  )
})

describe("printing", () => {
  it("draws a tree that groups repeats", () => {
    const origin = "app.ts:3:5"
    const repeats = Array.from({ length: 7 }, (_, index) => ({
      error: new NotFound({ id: 1 }),
      index,
      item: `f${index}`,
      origin
    }))
    const failure = new AggregateFailure({
      failures: [
        ...repeats,
        { error: new Error("no", { cause: "disk" }), taskId: 4, attempt: 2, within: [{ name: "load", taskId: 1 }] }
      ],
      defects: [{ error: "bug", name: "source" }]
    })
    expect(AggregateFailure.pretty(failure).split("\n")).toEqual([
      "8 failures and 1 defect",
      "├─ defect: bug",
      '│    "source"',
      '├─ NotFound: {"id":1} (7 times)',
      ...[0, 1, 2, 3, 4].map((index) => `│    item ${index}: "f${index}"`),
      "│    … and 2 more",
      "│    started at app.ts:3:5",
      "└─ Error: no (caused by disk)",
      "     task #4, attempt 2",
      '       within task "load"'
    ])
    expect(failure).toBeInstanceOf(Error)
    expect(inspect(failure)).toContain(`AggregateFailure: ${failure.message}`)
  })

  it("keeps users' text as text, and survives values that cannot be printed", () => {
    const circular = {}
    circular.self = circular
    const hostile = new Proxy({}, { get: () => JSON.parse("{") })
    const { message } = new AggregateFailure({
      failures: [
        { error: "\u001b[2Jgot redis://me:hunter2@host\nnext", index: 0, item: circular },
        { error: hostile, index: 1, item: "x".repeat(5000) },
        { error: undefined, index: 2, item: 10n }
      ]
    })
    expect(message).toContain("\\u001b[2Jgot redis://me:***@host\\nnext")
    expect(message.length).toBeLessThan(400)
  })

  it("Outcome.match picks its case", () => {
    const name = Outcome.match({
      onSucceeded: (value) => `value ${value}`,
      onFailed: (error) => `error ${error}`,
      onDied: (defect) => `defect ${defect}`,
      onCancelled: (reason) => `reason ${reason}`
    })
    const outcomes = [
      { _tag: "Succeeded", value: 1 },
      { _tag: "Failed", error: 2 },
      { _tag: "Died", defect: 3 },
      { _tag: "Cancelled", reason: 4 }
    ]
    expect(outcomes.map((outcome) => name(outcome))).toEqual(["value 1", "error 2", "defect 3", "reason 4"])
  })
})

describe("Unobserved", () => {
  const report = Unobserved.report(new AggregateFailure({ failures: [{ error: "stray" }] }))
  const logsOf = (effect) => {
    const logs = []
    const logger = Logger.make(({ logLevel, message }) => logs.push(`${logLevel.label} ${message}`))
    return Effect.as(Effect.provide(effect, Logger.replace(Logger.defaultLogger, logger)), logs)
  }

  it.effect("logs an error by default, and when its handler fails or reports in turn", () =>
    Effect.gen(function* () {
      const logged = ["ERROR Nobody observed 1 failure\n└─ stray"]
      expect(yield* logsOf(report)).toEqual(logged)
      expect(yield* logsOf(Effect.provide(report, Unobserved.layer(Unobserved.report)))).toEqual(logged)
      expect(
        yield* logsOf(
          Effect.provide(
            report,
            Unobserved.layer(() => Effect.fail("oops"))
          )
        )
      ).toEqual(["ERROR The Unobserved handler failed (oops) on 1 failure\n└─ stray"])
    })
  )

  it("layerExit ends the process", async () => {
    const program = `
      import { Effect } from "effect"
      import { Task, TaskGroup, Unobserved } from "taskwright"
      const body = Effect.zipRight(Task.background(Effect.fail("stray")), Effect.never)
      Effect.runFork(Effect.provide(TaskGroup.run(body), Unobserved.layerExit))`
    const { code, stderr } = await startNode(["--input-type=module", "-e", program]).done
    expect([code, stderr]).toEqual([1, expect.stringContaining("nobody observed 1 failure\n└─ stray")])
  })
})
