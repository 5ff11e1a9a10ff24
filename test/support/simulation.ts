import { Clock, Effect, Fiber, Option, Random, TestClock, TestContext } from "effect"
import { Limiter } from "taskwright"
import { turn } from "./effects.js"
import { inVirtualTime } from "./virtualTime.js"

// A rule gives the error for a call that arrives at `now` while `busy` others are being served, if there is one.
const tooMany = { status: 429 }

export const slots = (most) => (now, busy) => (busy >= most(now) ? tooMany : undefined)

export const bucket = (perMilli, size) => {
  let [tokens, last] = [size, 0]
  return (now) => {
    tokens = Math.min(size, tokens + (now - last) * perMilli(now))
    last = now
    return tokens < 1 ? tooMany : void tokens--
  }
}

const fixedWindow = (quota, millis, saysWhen) => {
  let [end, used] = [0, 0]
  return (now) => {
    if (now >= end) [end, used] = [now - (now % millis) + millis, 0]
    if (++used <= quota(now)) return undefined
    return saysWhen ? { ...tooMany, headers: { "retry-after": String(Math.ceil((end - now) / 1000)) } } : tooMany
  }
}

const ceiling = 64

/** Each kind of service, as its rule and the calls a millisecond that it allows. `scale` changes midway. */
const kinds = {
  "so many at once": ({ atOnce, scale, latency }) => {
    const most = (now) => Math.max(1, Math.round(atOnce * scale(now)))
    return [slots(most), (now) => most(now) / latency]
  },
  "a token bucket": ({ rate, scale }) => [
    bucket((now) => rate * scale(now), Math.max(3, rate * 1000)),
    (now) => rate * scale(now)
  ],
  "a window with Retry-After": (plan) => kinds["a window with no header"](plan, true),
  "a window with no header": ({ rate, scale, duration }, saysWhen = false) => {
    const millis = 1000 * Math.ceil(duration / 60_000)
    const quota = (now) => Math.ceil(rate * millis * scale(now))
    return [fixedWindow(quota, millis, saysWhen), (now) => quota(now) / millis]
  },
  "a token bucket with no burst": ({ rate, scale }) => [
    bucket((now) => rate * scale(now), 1),
    (now) => rate * scale(now)
  ],
  "an outage": ({ atOnce, latency, duration }) => {
    const isDown = (now) => now > duration / 3 && now < duration / 2
    const whenUp = slots(() => atOnce)
    return [
      (now, busy) => (isDown(now) ? { code: "ECONNREFUSED" } : whenUp(now, busy)),
      (now) => (isDown(now) ? 0 : atOnce / latency)
    ]
  }
}

export const kindsOfService = Object.keys(kinds)

const between = (low, high) => Effect.map(Random.next, (share) => low * (high / low) ** share)

/** Runs `effect` on Effect's TestClock, which spends real time on each timer. */
export const onTestClock = (effect) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(effect)
    while (Option.isNone(yield* Fiber.poll(fiber))) yield* Effect.zipRight(turn, TestClock.adjust("1 minute"))
    return yield* Fiber.join(fiber)
  }).pipe(Effect.provide(TestContext.TestContext))

/**
 * Sends about `calls` calls through an adaptive limiter to a random service of this kind. It gives the speed, as a share
 * of what the service allowed, and the share of calls refused. A call that fails in the end fails the simulation.
 */
export const simulate = (kind, seed, calls, onClock = inVirtualTime) =>
  Effect.gen(function* () {
    const latency = yield* between(50, 3000)
    const atOnce = Math.round(yield* between(1, 20))
    const change = yield* between(0.4, 2.5)
    const rate =
      kind.includes("at once") || kind.includes("outage")
        ? atOnce / latency
        : yield* between(0.2 / latency, 8 / latency)
    const duration = calls / rate
    const scale = (now) => (now < duration / 2 ? 1 : change)
    const [refusalAt, allowedAt] = kinds[kind]({ latency, atOnce, rate, duration, scale })

    let [busy, done, refused] = [0, 0, 0]
    const call = Effect.gen(function* () {
      const now = yield* Clock.currentTimeMillis
      if (now >= duration) return
      const refusal = refusalAt(now, busy)
      if (refusal !== undefined) return yield* (refused++, Effect.delay(Effect.fail(refusal), 2))
      busy++
      yield* Effect.sleep(Math.round(latency * (yield* Random.nextRange(0.5, 1.5))))
      busy--
      done++
    })
    const limiter = yield* Limiter.make({ concurrency: ceiling, adaptive: { maxWait: Infinity } })
    const caller = Effect.repeat(Effect.zipRight(limiter.run(call), Clock.currentTimeMillis), {
      until: (now) => now >= duration
    })
    yield* Effect.replicateEffect(caller, ceiling, { concurrency: "unbounded", discard: true })

    const samples = Array.from({ length: 600 }, (_, step) => allowedAt(((step + 0.5) * duration) / 600))
    const allowed = (samples.reduce((sum, one) => sum + one) * duration) / 600
    return { speed: done / allowed, refused: refused / (refused + done) }
  }).pipe(Effect.withRandom(Random.make(`${kind} ${seed}`)), onClock)

/** Where the calls that are always refused lie, among `count`. */
export const placesOfBad = {
  "one in 100": (id) => id % 100 === 37,
  "every other": (id) => id % 2 === 0,
  "a scattered fifth": (id) => ((id * 2654435761) >>> 8) % 5 === 0,
  "nine in 10": (id) => id % 10 !== 9,
  "the first 200": (id) => id < 200,
  "200 in the middle": (id) => id >= 100 && id < 300
}
