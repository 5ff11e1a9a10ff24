import { expect, it } from "@effect/vitest"
import { Clock, Effect, FastCheck as fc, Fiber } from "effect"
import { Limiter } from "taskwright"
import { inVirtualTime } from "../support/virtualTime.js"

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 3 })
const limit = fc.integer({ min: 3, max: 6 })
const limits = fc.record({
  concurrency: maybe(limit),
  rate: maybe(fc.record({ limit, per: fc.integer({ min: 1, max: 20 }) }))
})
const key = fc.constantFrom(undefined, "a", "b", "c")
const scenarios = fc.record({
  overall: limits,
  perKey: limits,
  calls: fc.array(
    fc.record({
      at: fc.nat(30),
      key,
      weight: fc.integer({ min: 1, max: 3 }),
      lasts: fc.nat(10),
      fails: fc.boolean(),
      patience: fc.option(fc.nat(25), { nil: undefined, freq: 2 })
    }),
    { maxLength: 40, size: "max" }
  ),
  pauses: fc.array(fc.record({ at: fc.nat(40), key, lasts: fc.nat(15) }), { maxLength: 3 })
})

/** Plays a scenario, and gives each call's history in order of arrival, with every moment at which something changed. */
const play = ({ overall, perKey, calls, pauses }, make = Limiter.make) =>
  Effect.gen(function* () {
    const limiter = yield* make({ ...overall, perKey })
    const clock = yield* Clock.clockWith(Effect.succeed)
    let steps = 0
    const stamp = () => ({ time: clock.unsafeCurrentTimeMillis(), step: steps++ })
    const history = []
    const call = (plan) =>
      Effect.gen(function* () {
        const record = { ...plan }
        const work = Effect.acquireUseRelease(
          Effect.sync(() => (record.began = stamp())),
          () => Effect.zipRight(Effect.sleep(plan.lasts), plan.fails ? Effect.fail("no") : Effect.void),
          () => Effect.sync(() => (record.ended = stamp()))
        )
        const arrive = Effect.sync(() => history.push(record))
        const fiber = yield* Effect.fork(Effect.zipRight(arrive, Effect.exit(limiter.run(work, plan))))
        if (plan.patience === undefined) return yield* Fiber.await(fiber)
        yield* Effect.delay(Fiber.interrupt(fiber), plan.patience)
      })
    const pause = ({ at, key, lasts }) => Effect.delay(limiter.pause(lasts, key), at)
    yield* Effect.all([...calls.map((plan) => Effect.delay(call(plan), plan.at)), ...pauses.map(pause)], {
      concurrency: "unbounded"
    })
    yield* Effect.sleep(100)
    return { history, counts: yield* limiter.counts }
  }).pipe(inVirtualTime)

const weightOf = (calls) => calls.reduce((sum, call) => sum + call.weight, 0)

const check = ({ overall, perKey, pauses }, { history, counts }) => {
  const begun = history.filter((call) => call.began !== undefined)
  const scopesOf = ({ key }) => [[overall, begun], ...(key ? [[perKey, begun.filter((call) => call.key === key)]] : [])]
  const pausesOn = ({ key }, time) =>
    pauses.filter((pause) => (pause.key ?? key) === key && pause.at <= time && time < pause.at + pause.lasts)
  const spentBy = (peers, { per }, time) =>
    weightOf(peers.filter(({ began }) => time - per < began.time && began.time <= time))

  for (const call of begun) {
    const { time, step } = call.began
    // A pause that begins in the same instant may have come second.
    expect(
      pausesOn(call, time).filter((pause) => pause.at < time),
      "began in a pause"
    ).toEqual([])
    for (const [{ concurrency = Infinity, rate }, peers] of scopesOf(call)) {
      const running = peers.filter(({ began, ended }) => began.step <= step && step < ended.step)
      expect(weightOf(running), "weight running").toBeLessThanOrEqual(concurrency)
      if (rate) expect(spentBy(peers, rate, time), "weight in a window").toBeLessThanOrEqual(rate.limit)
    }
  }
  for (const key of [undefined, "a", "b", "c"]) {
    const steps = begun.filter((call) => call.key === key).map((call) => call.began.step)
    expect(steps, "order within a key").toEqual(steps.toSorted((a, b) => a - b))
  }

  // Nobody waits without a reason: at each moment, the first waiter that its own key allows must not fit overall.
  const fits = (call, [{ concurrency = Infinity, rate }, peers], time) =>
    weightOf(peers.filter(({ began, ended }) => began.time <= time && time < ended.time)) + call.weight <=
      concurrency &&
    (!rate || spentBy(peers, rate, time) + call.weight <= rate.limit)
  const leftAt = (call) => call.began?.time ?? call.at + call.patience
  for (let time = 0; time < Math.max(0, ...history.map(leftAt)); time++) {
    const waiting = history.filter((call) => call.at <= time && time < leftAt(call))
    const next = waiting
      .filter((call) => waiting.find((other) => other.key === call.key) === call && pausesOn(call, time).length === 0)
      .find((call) => call.key === undefined || fits(call, scopesOf(call)[1], time))
    if (next) expect(fits(next, scopesOf(next)[0], time), `needless wait at ${time}`).toBe(false)
  }
  expect(history.filter((call) => call.patience === undefined && !call.began)).toEqual([])
  expect(counts).toEqual({ running: 0, waiting: 0, keys: 0 })
}

const holds = (make) =>
  fc.assert(
    fc.asyncProperty(scenarios, async (scenario) => check(scenario, await Effect.runPromise(play(scenario, make)))),
    { seed: 20, numRuns: 300, endOnFailure: make !== undefined }
  )

it("limits hold, and nobody waits needlessly, under random weights, pauses and cancellation", () => holds())

it.each([
  ["a window too short", (rate) => ({ ...rate, per: Math.ceil(rate.per / 2) }), /weight in a window/],
  ["a window too long", (rate) => ({ ...rate, per: rate.per + 1 }), /needless wait/]
])("the model notices %s", (_, bend, complaint) =>
  expect(holds((options) => Limiter.make({ ...options, rate: options.rate && bend(options.rate) }))).rejects.toThrow(
    complaint
  )
)
