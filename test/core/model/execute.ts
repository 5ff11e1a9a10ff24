import { Cause, Exit, FastCheck, HashSet, Logger, Random, Supervisor } from "effect"
import { AsyncLocalStorage } from "node:async_hooks"
import {
  AggregateFailure,
  Cancellation,
  Limiter,
  Parallel,
  Policy,
  SingleFlight,
  Task,
  TaskGroup,
  Unobserved
} from "taskwright"
import { expect } from "vitest"
import { leavingNoTimer } from "../../support/effects.js"
import { program } from "./programs.js"

const storage = new AsyncLocalStorage()

/**
 * Runs a random program for two users at once, who share its limiters and single flights. Gives the ids of the failures
 * raised and of those delivered, and what went wrong besides. Each part is told `at`: whose work it is, which resources
 * must be open for it, and whether its failures may reach several callers.
 */
const execute = (host, root, { dropsUnobserved = false } = {}) => {
  const { Effect } = host
  const raised = []
  const delivered = []
  const shared = new Set()
  const faults = []
  let open = 0
  const raise = (how, at) =>
    Effect.suspend(() => {
      const id = raised.push(raised.length) - 1
      if (at.isShared) shared.add(id)
      return how({ id })
    })
  const deliver = (error) => {
    if (AggregateFailure.is(error)) for (const each of [...error.failures, ...error.defects]) deliver(each.error)
    else if (error?.id !== undefined) delivered.push(error.id)
    else if (!["TimeoutException", "Cancelled", "InterruptedException"].includes(error?._tag)) delivered.push(error)
  }
  // A defect is its group's to raise, whoever looks at it; so is any failure that cancelled the group.
  const receive = (outcome, groupKeepsIt) =>
    Effect.sync(() => groupKeepsIt || outcome._tag !== "Failed" || deliver(outcome.error))

  // An interruption takes a fiber back to the async context that it was started in.
  const checkSurroundings = (at) =>
    Effect.map(Effect.descriptor, ({ interruptors }) => {
      const seen = storage.getStore()
      if (HashSet.size(interruptors) > 0 ? !at.who.startsWith(seen) : seen !== at.who)
        faults.push(`${at.who} ran as ${seen}`)
      if (at.resources.some((resource) => !resource.isOpen)) faults.push(`${at.who} outlived a resource`)
    })

  /** Work that enters a store of its own, which nobody else may see. */
  const runAs = (name, body, at) => {
    const who = `${at.who}/${name}`
    const enter = Effect.sync(() => storage.enterWith(who))
    return Effect.zipRight(Effect.zipRight(checkSurroundings(at), enter), run(body, { ...at, who }))
  }

  const withResource = (at) =>
    Effect.map(
      Effect.acquireRelease(
        Effect.sync(() => (open++, { isOpen: true })),
        (resource) => Effect.sync(() => (open--, (resource.isOpen = false)))
      ),
      (resource) => ({ ...at, resources: [...at.resources, resource] })
    )

  const made = new Map()
  const oneFor = (node, make) =>
    made.has(node)
      ? Effect.succeed(made.get(node))
      : Effect.map(make, (one) => made.get(node) ?? made.set(node, one).get(node))

  const startChild = ({ body, use, when, millis }, groupKeepsIt, at) =>
    Effect.gen(function* () {
      const work = runAs(use, body, at)
      if (use === "background") return yield* Task.background(work)
      const task = yield* (use === "lazy" ? Task.lazy : Task.start)(work)
      yield* Effect.sleep(millis)
      if (use === "join" || use === "lazy") yield* Task.join(task)
      if (use === "whenAll") yield* Task.whenAll([task, task])
      if (use === "cancel") yield* Task.cancel(task)
      if (use === "outcome") yield* Effect.flatMap(Task.outcome(task), (outcome) => receive(outcome, groupKeepsIt))
      if (use === "continue") {
        const next = (outcome) => Effect.zipRight(receive(outcome, groupKeepsIt), checkSurroundings(at))
        yield* Task.continueWith(task, next, { when })
      }
      if (use === "harvest") {
        const { failures } = yield* Task.harvest([task], millis)
        const outcome = { _tag: "Failed", error: new AggregateFailure({ failures }) }
        yield* receive(outcome, groupKeepsIt)
      }
    })

  const kinds = {
    leaf: ({ millis, ending, isStubborn, busyMillis, cleanupMillis }, at) => {
      const endings = { fail: raise(Effect.fail, at), die: raise(Effect.die, at), interrupt: Effect.interrupt }
      const busy = Effect.clockWith((clock) => Effect.sync(() => clock.spend(busyMillis)))
      const work = Effect.all([checkSurroundings(at), Effect.sleep(millis), busy, endings[ending] ?? Effect.void])
      const cleanUp = Effect.all([
        checkSurroundings(at),
        Effect.sleep(cleanupMillis),
        Effect.sync(() => open--),
        ending === "failInCleanup" ? raise(Effect.die, at) : Effect.void
      ])
      return Effect.acquireUseRelease(
        Effect.sync(() => open++),
        () => (isStubborn ? Effect.uninterruptible(work) : work),
        () => cleanUp
      )
    },
    group: ({ children, body, onFailure, hasScopeInside }, at) => {
      const main = Effect.gen(function* () {
        for (const child of children) yield* startChild(child, onFailure === "cancel", at)
        yield* run(body, at)
      })
      return TaskGroup.run(hasScopeInside ? Effect.scoped(main) : main, { onFailure })
    },
    scopedGroup: ({ bodies, millis }, at) =>
      Effect.gen(function* () {
        const group = yield* TaskGroup.make()
        const inside = yield* withResource(at)
        for (const [index, body] of bodies.entries()) yield* group.start(runAs(index, body, inside))
        yield* Effect.sleep(millis)
      }).pipe(Effect.scoped),
    loop: ({ bodies, form, concurrency, batching, onFailure }, at) => {
      const loop = Parallel[form](bodies, (body, index) => runAs(index, body, at), { concurrency, batching, onFailure })
      return Effect.map(loop, (outcomes) => {
        if (form === "settle")
          for (const each of outcomes) if ("error" in each || "defect" in each) deliver(each.error ?? each.defect)
      })
    },
    scope: ({ body }, at) => Effect.scoped(Effect.flatMap(withResource(at), (inside) => run(body, inside))),
    limiter: (node, at) =>
      Effect.flatMap(oneFor(node, Limiter.make({ concurrency: 1 })), (limiter) => limiter.run(run(node.body, at))),
    // A shared run may outlive the caller that began it, and so that caller's resources.
    singleFlight: (node, at) =>
      Effect.flatMap(oneFor(node, SingleFlight.make()), (flight) =>
        flight.run("key", run(node.body, { ...at, resources: [], isShared: true }))
      ),
    timeout: ({ body, millis }, at) => Policy.timeout(run(body, at), millis),
    token: ({ body, millis }, at) =>
      Effect.scoped(
        Effect.gen(function* () {
          const token = yield* Cancellation.make({ after: millis })
          yield* Cancellation.register(token, checkSurroundings(at))
          yield* Cancellation.guard(run(body, at), token)
        })
      ),
    retry: ({ body, millis }, at) =>
      Effect.suspend(() => {
        const earlier = []
        const onRetry = (error) => Effect.sync(() => earlier.push(error))
        // Success after a retry is what handles the errors before it.
        return Effect.map(Policy.retry(run(body, at), { retries: 1, delay: millis, onRetry }), () =>
          earlier.forEach(deliver)
        )
      })
  }
  const run = (program, at) => Effect.suspend(() => kinds[program.kind](program, at))

  const forUser = (who) =>
    Effect.flatMap(Effect.exit(runAs(who, root, { who: "", resources: [] })), (exit) => {
      if (Exit.isFailure(exit))
        for (const error of [...Cause.failures(exit.cause), ...Cause.defects(exit.cause)]) deliver(error)
      return checkSurroundings({ who: `/${who}`, resources: [] })
    })

  const whole = Effect.gen(function* () {
    const supervisor = yield* Supervisor.track
    yield* leavingNoTimer(Parallel.forEach(["ada", "bob"], forUser)).pipe(
      Effect.provide(Unobserved.layer((failure) => Effect.sync(() => dropsUnobserved || deliver(failure)))),
      Effect.provide(Logger.remove(Logger.defaultLogger)),
      Effect.withRandom(Random.make(1)),
      Effect.supervised(supervisor)
    )
    expect(yield* supervisor.value, "fibers left").toHaveLength(0)
    const once = delivered.filter((id, position) => !shared.has(id) || delivered.indexOf(id) === position)
    return { raised, delivered: once.sort((a, b) => a - b), open, faults }
  })
  return storage.run("", () => host.inVirtualTime(whole))
}

/** Checks the promises of the design on random programs. */
export const check = (host, parameters, options) =>
  FastCheck.assert(
    FastCheck.asyncProperty(program, async (root) => {
      const { raised, delivered, open, faults } = await execute(host, root, options)
      expect(delivered, "failures delivered").toEqual(raised)
      expect(open, "finalizers not run").toBe(0)
      expect(faults).toEqual([])
    }),
    { seed: Number(process.env.SEED ?? 2026), includeErrorInReport: true, ...parameters }
  )
