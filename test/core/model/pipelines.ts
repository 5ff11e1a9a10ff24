import { expect } from "@effect/vitest"
import { Cause, Effect, Exit, FastCheck as fc, Fiber, Stream } from "effect"
import { Cancellation, Pipeline } from "taskwright"
import { watchUnobserved } from "../../support/effects.js"
import { inVirtualTime } from "../../support/virtualTime.js"

// Items are unique strings. A ledger notes each copy that comes into being, and each way in which one ends.

const small = (max) => fc.integer({ min: 1, max })
const fates = [...Array(16).fill("pass"), "fail", "fail", "failLate", "die"]
const { chain } = fc.letrec((tie) => {
  const branches = fc.array(tie("chain"), { minLength: 1, maxLength: 2 })
  const work = fc.record({
    kind: fc.constantFrom("transform", "array", "generator", "filter"),
    concurrency: small(4),
    capacity: small(5),
    ordered: fc.boolean(),
    diverts: fc.boolean(),
    script: fc.array(fc.record({ millis: fc.nat(4), fate: fc.constantFrom(...fates) }), { minLength: 1, maxLength: 9 })
  })
  const batch = fc.record({ kind: fc.constant("batch"), size: small(4), maxWait: fc.constantFrom(undefined, 0, 3) })
  const fork = fc.record({ kind: fc.constantFrom("broadcast", "route"), capacity: small(3), branches })
  return {
    chain: fc.array(fc.oneof({ maxDepth: 2, depthIdentifier: "stage" }, work, work, batch, fork), { maxLength: 3 })
  }
})
const scenarios = fc.record({
  chain,
  items: fc.nat(25),
  sending: fc.constantFrom("post", "send", "sendAll"),
  onFailure: fc.constantFrom("drain", "cancel", "continue", "continue"),
  buffer: small(3),
  cut: fc.constantFrom("never", "never", "token", "interrupt"),
  cutAt: fc.nat(30)
})

const describeStages = (specs, input, ledger) =>
  specs.reduce((stages, spec) => {
    const { kind, capacity, script } = spec
    const name = `s${ledger.limits.size}`
    ledger.limits.set(name, spec)
    if (kind === "batch") return stages.batch({ ...spec, name }).transformMany(Effect.succeed, { capacity: 1 })
    const branches = spec.branches?.map((branch) => (items) => describeStages(branch, items, ledger))
    if (kind === "broadcast") {
      ledger.copiesMadeBy.set(name, branches.length - 1)
      return stages.broadcast(branches, { name, capacity })
    }
    if (kind === "route") {
      const takes = (position) => (item) => parseInt(item) % 5 <= 1 + position * 3
      const routes = (none) => branches.reduce((list, branch, position) => list.when(takes(position), branch), none)
      return stages.route(routes, { name, capacity })
    }
    let running = 0
    const work = (item, index) => {
      const { millis, fate } = script[index % script.length]
      const raise = (how) => Effect.suspend(() => how(ledger.raise(`${name}:${index}`)))
      const wait = millis === 0 ? Effect.void : Effect.sleep(millis)
      return Effect.acquireUseRelease(
        Effect.sync(() => ++running > spec.concurrency && ledger.faults.push(`${name} ran too many`)),
        () =>
          fate === "failLate"
            ? Effect.uninterruptible(Effect.zipRight(wait, raise(Effect.fail)))
            : Effect.zipRight(wait, fate === "pass" ? Effect.succeed(item) : raise(Effect[fate])),
        () => Effect.sync(() => running--)
      )
    }
    ledger.running.push(() => running)
    const deadLetter = (letters) =>
      letters.action((letter) => Effect.map(Effect.sleep(1), () => ledger.bury(letter)), { capacity: 1 })
    const options = { ...spec, name, deadLetter: spec.diverts ? deadLetter : undefined }
    const then = (next) => (item, index) => Effect.map(work(item, index), () => next(item, index))
    const split = (item) => (ledger.ended.push(item), [`${item}a`, `${item}b`])
    const bear = (item) => (ledger.born.push(item), item)
    const bearLazily = function* (items) {
      for (const item of items) yield bear(item)
    }
    if (kind === "transform") return stages.transform(work, options)
    if (kind === "array")
      return stages.transformMany(
        then((item) => split(item).map(bear)),
        options
      )
    if (kind === "generator")
      return stages.transformMany(
        then((item) => bearLazily(split(item))),
        options
      )
    return stages.filter(
      then((item, index) => index % 3 > 0 || !ledger.ended.push(item)),
      options
    )
  }, input)

const makeLedger = () => {
  const ledger = {
    born: [],
    ended: [],
    raised: [],
    delivered: [],
    faults: [],
    running: [],
    limits: new Map(),
    copiesMadeBy: new Map(),
    raise: (error) => (ledger.raised.push(error), error),
    bury: ({ item, error }) => {
      ledger.ended.push(item)
      if (!(error instanceof Pipeline.Unrouted)) ledger.delivered.push(error)
    }
  }
  return ledger
}

const watchCounts = (stages, ledger) => {
  for (const { name, received, waiting, running, succeeded, failed, diverted, dropped } of stages) {
    if (received !== waiting + running + succeeded + failed + diverted + dropped)
      ledger.faults.push(`${name} miscounts`)
    if (waiting + running > ledger.limits.get(name)?.capacity) ledger.faults.push(`${name} is over its capacity`)
  }
}

const play = ({ chain, items, sending, onFailure, buffer, cut, cutAt }, tamper = (options) => options) =>
  Effect.gen(function* () {
    const ledger = makeLedger()
    const token = yield* Cancellation.make()
    const results = []
    let pipeline
    // A dropped dead letter ends with its failure, in Unobserved.
    const onDropped = (item) => ledger.ended.push(...[item].flat().filter((one) => typeof one === "string"))
    const source = function* () {
      for (let item = 0; item < items; item++) yield (ledger.born.push(`${item}`), `${item}`)
    }
    const sendOne = (item) =>
      Effect.uninterruptible(Effect.map(pipeline[sending](item), (isIn) => isIn || ledger.ended.push(item)))
    const main = Effect.gen(function* () {
      const blueprint = describeStages(chain, Pipeline.input(), ledger)
      pipeline = yield* Pipeline.make(blueprint, tamper({ onFailure, buffer, token, onDropped }))
      const sendEach = () => Effect.forEach([...source()], sendOne, { concurrency: 3 })
      const sent = Effect.suspend(() => (sending === "sendAll" ? pipeline.sendAll(source()) : sendEach()))
      const sender = yield* Effect.forkDaemon(Effect.zipRight(sent, pipeline.complete))
      ledger.sender = sender
      const read = (chunk) =>
        Effect.suspend(() => {
          results.push(...chunk)
          return Effect.delay(
            Effect.map(pipeline.counts, (stages) => watchCounts(stages, ledger)),
            1
          )
        })
      yield* Stream.runForEachChunk(pipeline.stream, read)
    })
    const { exit, unobserved } = yield* Effect.gen(function* () {
      const fiber = yield* Effect.fork(Effect.scoped(main))
      yield* Effect.sleep(cutAt)
      if (cut === "token") yield* Cancellation.cancel(token)
      return yield* cut === "interrupt" ? Fiber.interrupt(fiber) : Fiber.await(fiber)
    }).pipe(Effect.flatten, watchUnobserved)
    yield* Fiber.join(ledger.sender)
    const raised = Exit.isFailure(exit) ? [...Cause.failures(exit.cause), ...Cause.defects(exit.cause)] : []
    for (const { failures = [], defects = [] } of [...raised, ...unobserved]) {
      for (const failure of [...failures, ...defects]) ledger.bury(failure)
    }
    ledger.ended.push(...results)
    return { ledger, results, stages: yield* pipeline.counts }
  }).pipe(Effect.scoped, inVirtualTime)

const isOrdered = (chain) => chain.every((spec) => spec.branches === undefined && spec.ordered !== false)

const check = ({ chain, cut, onFailure }, { ledger, results, stages }) => {
  const { born, ended, copiesMadeBy } = ledger
  watchCounts(stages, ledger)
  expect(ledger.faults).toEqual([])
  const copies = stages.reduce((sum, { name, succeeded }) => sum + succeeded * (copiesMadeBy.get(name) ?? 0), 0)
  if (copies === 0) expect(ended.toSorted(), "items").toEqual(born.toSorted())
  expect([new Set(ended), ended.length], "items").toEqual([new Set(born), born.length + copies])
  expect(ledger.delivered.toSorted(), "failures").toEqual(ledger.raised.toSorted())
  expect(stages.filter((stage) => stage.status === "running" || stage.waiting + stage.running > 0)).toEqual([])
  expect(ledger.running.filter((count) => count() > 0)).toEqual([])
  const wasStopped = cut !== "never" || (onFailure !== "continue" && stages.some((stage) => stage.failed > 0))
  if (!wasStopped) expect(stages.filter((stage) => stage.dropped > 0)).toEqual([])
  const inOrder = results.toSorted((a, b) => a.localeCompare(b, "en", { numeric: true }))
  if (isOrdered(chain)) expect(results, "order").toEqual(inOrder)
}

/** Checks the pipeline's promises on `numRuns` random ones. `tamper` changes their options. */
export const holds = (numRuns, tamper) =>
  fc.assert(
    fc.asyncProperty(scenarios, async (scenario) => check(scenario, await Effect.runPromise(play(scenario, tamper)))),
    { seed: 4, numRuns, endOnFailure: tamper !== undefined }
  )
