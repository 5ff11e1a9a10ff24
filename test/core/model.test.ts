import { Cause, Effect, Exit, FastCheck, Fiber, Supervisor, TestClock, TestContext } from "effect"
import { AggregateFailure, Cancellation, Parallel, Policy, Task, TaskGroup, Unobserved } from "taskwright"
import { expect, it } from "vitest"
import { leavingNoTimer } from "../support/effects.js"

const { array, constant, constantFrom, integer, letrec, oneof, record } = FastCheck
const millis = integer({ min: 0, max: 4 })
const node = (kind, fields) => record({ kind: constant(kind), ...fields })

const { program } = letrec((tie) => {
  const body = tie("program")
  const bodies = array(body, { minLength: 1, maxLength: 3 })
  const leaf = node("leaf", {
    millis,
    ending: constantFrom("succeed", "succeed", "fail", "fail", "fail", "die", "failInCleanup"),
    isStubborn: FastCheck.boolean(),
    cleanupMillis: constantFrom(0, 0, 2)
  })
  const child = record({
    body,
    use: constantFrom("forget", "join", "outcome", "background", "cancel", "lazy", "continue", "whenAll", "harvest"),
    when: constantFrom("always", "succeeded", "failed", "notCancelled"),
    millis
  })
  return {
    program: oneof(
      { maxDepth: 4, depthSize: "large" },
      leaf,
      node("group", { children: array(child, { maxLength: 3 }), body, onFailure: constantFrom("continue", "cancel") }),
      node("loop", {
        bodies,
        form: constantFrom("map", "settle"),
        concurrency: integer({ min: 1, max: 3 }),
        onFailure: constantFrom("drain", "cancel", "continue")
      }),
      node("timeout", { body, millis }),
      node("token", { body, millis }),
      node("retry", { body, millis })
    )
  }
})

/** Runs a random program and gives the ids of the failures raised and of those delivered. */
const execute = (root, { dropsUnobserved = false } = {}) => {
  const raised = []
  const delivered = []
  let open = 0
  const raise = (how) => Effect.suspend(() => how({ id: raised.push(raised.length) - 1 }))
  const deliver = (error) => {
    if (AggregateFailure.is(error)) for (const each of [...error.failures, ...error.defects]) deliver(each.error)
    else if (error?.id !== undefined) delivered.push(error.id)
    else if (!["TimeoutException", "Cancelled", "InterruptedException"].includes(error?._tag)) delivered.push(error)
  }
  // A defect is its group's to raise, whoever looks at it; so is any failure that cancelled the group.
  const receive = (outcome, groupKeepsIt) =>
    Effect.sync(() => groupKeepsIt || outcome._tag !== "Failed" || deliver(outcome.error))

  const startChild = ({ body, use, when, millis }, groupKeepsIt) =>
    Effect.gen(function* () {
      if (use === "background") return yield* Task.background(run(body))
      const task = yield* (use === "lazy" ? Task.lazy : Task.start)(run(body))
      yield* Effect.sleep(millis)
      if (use === "join" || use === "lazy") yield* Task.join(task)
      if (use === "whenAll") yield* Task.whenAll([task, task])
      if (use === "cancel") yield* Task.cancel(task)
      if (use === "outcome") yield* Effect.flatMap(Task.outcome(task), (outcome) => receive(outcome, groupKeepsIt))
      if (use === "continue") yield* Task.continueWith(task, (outcome) => receive(outcome, groupKeepsIt), { when })
      if (use === "harvest") {
        const { failures } = yield* Task.harvest([task], millis)
        const outcome = { _tag: "Failed", error: new AggregateFailure({ failures }) }
        yield* receive(outcome, groupKeepsIt)
      }
    })

  const kinds = {
    leaf: ({ millis, ending, isStubborn, cleanupMillis }) => {
      const end = ending === "fail" ? raise(Effect.fail) : ending === "die" ? raise(Effect.die) : Effect.void
      const work = Effect.zipRight(Effect.sleep(millis), end)
      const cleanUp = Effect.sleep(cleanupMillis).pipe(
        Effect.tap(() => open--),
        Effect.zipRight(ending === "failInCleanup" ? raise(Effect.die) : Effect.void)
      )
      return Effect.acquireUseRelease(
        Effect.sync(() => open++),
        () => (isStubborn ? Effect.uninterruptible(work) : work),
        () => cleanUp
      )
    },
    group: ({ children, body, onFailure }) =>
      TaskGroup.run(
        Effect.gen(function* () {
          for (const child of children) yield* startChild(child, onFailure === "cancel")
          yield* run(body)
        }),
        { onFailure }
      ),
    loop: ({ bodies, form, ...options }) =>
      Effect.map(Parallel[form](bodies, run, options), (outcomes) => {
        if (form === "settle")
          for (const each of outcomes) if ("error" in each || "defect" in each) deliver(each.error ?? each.defect)
      }),
    timeout: ({ body, millis }) => Policy.timeout(run(body), millis),
    token: ({ body, millis }) =>
      Effect.scoped(
        Effect.flatMap(Cancellation.make({ after: millis }), (token) => Cancellation.guard(run(body), token))
      ),
    retry: ({ body, millis }) =>
      Effect.suspend(() => {
        const earlier = []
        const onRetry = (error) => Effect.sync(() => earlier.push(error))
        // Success after a retry is what handles the errors before it.
        return Effect.map(Policy.retry(run(body), { retries: 1, delay: millis, onRetry }), () =>
          earlier.forEach(deliver)
        )
      })
  }
  const run = (program) => Effect.suspend(() => kinds[program.kind](program))

  return Effect.gen(function* () {
    const supervisor = yield* Supervisor.track
    const fiber = yield* leavingNoTimer(run(root)).pipe(
      Effect.provide(Unobserved.layer((failure) => Effect.sync(() => dropsUnobserved || deliver(failure)))),
      Effect.supervised(supervisor),
      Effect.onExit(() => Effect.map(supervisor.value, (fibers) => expect(fibers, "fibers left").toHaveLength(0))),
      Effect.fork
    )
    yield* TestClock.adjust("1 minute")
    const exit = yield* Fiber.await(fiber)
    if (Exit.isFailure(exit))
      for (const error of [...Cause.failures(exit.cause), ...Cause.defects(exit.cause)]) deliver(error)
    return { raised, delivered: delivered.sort((a, b) => a - b), open }
  }).pipe(Effect.provide(TestContext.TestContext), Effect.runPromise)
}

const check = (parameters, options) =>
  FastCheck.assert(
    FastCheck.asyncProperty(array(program, { minLength: 10, maxLength: 10 }), async (programs) => {
      // Together, since the test clock spends most of its time waiting for fibers to settle.
      for (const { raised, delivered, open } of await Promise.all(programs.map((each) => execute(each, options)))) {
        expect(delivered, "failures delivered").toEqual(raised)
        expect(open, "finalizers not run").toBe(0)
      }
    }),
    { seed: Number(process.env.SEED ?? 2026), numRuns: 60, includeErrorInReport: true, ...parameters }
  )

it("delivers each failure exactly once, runs each finalizer, and leaves no fiber or timer", () => check(), 300_000)

it("notices when delivery is broken on purpose", () =>
  expect(check({ endOnFailure: true }, { dropsUnobserved: true })).rejects.toThrow("failures delivered"))
