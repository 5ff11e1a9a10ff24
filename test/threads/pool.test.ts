import { describe, expect, it } from "@effect/vitest"
import { Cause, Context, Effect, Exit, Fiber, Stream } from "effect"
import { AsyncLocalStorage } from "node:async_hooks"
import { join } from "node:path"
import { AggregateFailure } from "taskwright"
import { Query, Threads } from "taskwright/threads"
import { thrownFor } from "../batch/fixtures/throws.mjs"
import { defectOf, watchUnobserved } from "../support/effects.js"
import { scratch, startNode } from "../support/process.js"
import { effects, numbers, open, reaches, sharedCells, work } from "./support.js"

const runScript = (body) =>
  startNode([
    "--input-type=module",
    "--eval",
    `import * as Effect from "effect/Effect"; import { Threads } from "taskwright/threads"
     const work = ${JSON.stringify(work.href)}; ${body}`
  ]).done

describe("a pool", () => {
  it.scoped("runs sync and async exports, even under a TestClock", () =>
    Effect.gen(function* () {
      const pool = yield* open()
      expect(yield* pool.run("double", 4)).toBe(8)
      expect(yield* pool.run("doubleLater", 5)).toBe(10)
      expect(yield* pool.run("times", 5, { data: 3 })).toBe(15)
      expect(yield* pool.run("whoAmI", undefined)).toBeGreaterThan(0)
    })
  )

  it.scopedLive("runs Effects from a TypeScript module", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 }, effects)
      expect(yield* pool.map("check", [1, 2])).toEqual([2, 3])
      expect(yield* pool.run("checkLater", 3)).toBe(4)
    })
  )

  it.scopedLive("keeps a module's state, and serves callers in the order they came", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const calls = numbers(200).map(() => pool.run("countCalls", undefined))
      expect(yield* Effect.all(calls, { concurrency: "unbounded" })).toEqual(numbers(200).map((n) => n + 1))
    })
  )

  it.scopedLive("runs items at the same time", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 3 })
      const data = { cells: sharedCells(), count: 3 }
      expect(yield* pool.map("meet", ["meet", "meet", "meet"], { data })).toHaveLength(3)
    })
  )

  it.live("is a Layer", () => {
    const Work = Context.GenericTag("Work")
    return Effect.flatMap(Work, (pool) => pool.run("double", pool.size)).pipe(
      Effect.provide(Threads.layer(Work, work, { size: 1 })),
      Effect.map((value) => expect(value).toBe(2))
    )
  })

  it.scopedLive("finds the functions of a CommonJS module", () =>
    Effect.gen(function* () {
      const folder = scratch({ "work.cjs": "module.exports = Object.fromEntries([['next', (n) => n + 1]])" })
      expect(yield* (yield* open({ size: 1 }, join(folder, "work.cjs"))).run("next", 1)).toBe(2)
    })
  )

  it.scopedLive("loads no Effect for a plain module, and does for one that uses it", () =>
    Effect.gen(function* () {
      const probe = `import { Session } from "node:inspector"
        export const scripts = () => {
          const urls = [], session = new Session()
          session.connect()
          session.on("Debugger.scriptParsed", ({ params }) => urls.push(params.url))
          session.post("Debugger.enable")
          session.disconnect()
          return urls.filter((url) => /node_modules.(effect|esbuild)/.test(url)).length
        }`
      const folder = scratch({ "plain.mjs": probe, "uses.mjs": `import "effect/Data"\n${probe}` })
      const count = (file) => Effect.flatMap(open({ size: 1 }, join(folder, file)), (pool) => pool.run("scripts", 0))
      expect(yield* count("plain.mjs")).toBe(0)
      expect(yield* count("uses.mjs")).toBeGreaterThan(0)
    })
  )

  it.scopedLive("names a bad option or export", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const cases = [
        [open({ size: 0 }), "`size` to be a whole number from 1 to 1024, got 0"],
        [open({ size: 5000 }), "got 5000"],
        [open({ grace: -1 }), "`grace`"],
        [open({ maxMemoryMb: 1 }), "`maxMemoryMb`"],
        [open({}, new URL("http://localhost/work.js")), "a file URL or a path"],
        [pool.run("dobule", 1), /"double".*got "dobule"/],
        [pool.map("notAFunction", []), 'got "notAFunction"'],
        [pool.run("double", 1, { timeout: NaN }), "`timeout`"],
        [pool.map("double", [1], { concurrency: 0 }), "`concurrency`"],
        [pool.map("double", [1], { onFailure: "ignore" }), "`onFailure`"],
        [pool.map("double", [1], { maxChunkSize: 0 }), "`maxChunkSize`"],
        [pool.map("double", 5), "`source`"],
        [pool.for("double", 0, 5, { step: 0 }), "`step`"]
      ]
      for (const [effect, message] of cases) expect((yield* defectOf(effect)).message).toMatch(message)
    })
  )

  it("flushes what its threads print before it closes", async () => {
    const { stdout, code } = await runScript(
      `await Effect.runPromise(Effect.scoped(Effect.flatMap(Threads.pool(work, { size: 1 }), (p) => p.run("print", 500))))`
    )
    expect([code, stdout.trimEnd().split("\n").length]).toEqual([0, 500])
  })

  it("keeps the process alive while it works, and not while it idles", async () => {
    const { stdout, code } = await runScript(`import * as Scope from "effect/Scope"
      const pool = await Effect.runPromise(Scope.extend(Threads.pool(work), Effect.runSync(Scope.make())))
      console.log(await Effect.runPromise(pool.run("doubleLater", 2)))`)
    expect([code, stdout]).toEqual([0, "4\n"])
  })

  it.live("cancels running and queued calls when it closes, and refuses later ones", () =>
    Effect.gen(function* () {
      const data = sharedCells()
      const [pool, fibers] = yield* Effect.scoped(
        Effect.gen(function* () {
          const pool = yield* open({ size: 1 })
          const running = yield* Effect.forkDaemon(pool.run("untilAborted", "sleep", { data }))
          yield* reaches(data, 0)
          const queued = yield* Effect.forkDaemon(pool.run("double", 1))
          const endless = yield* Effect.forkDaemon(pool.for("double", 0, Infinity, { onFailure: "continue" }))
          return [pool, [running, queued, endless]]
        })
      )
      expect(data[1]).toBe(1)
      for (const effect of [...fibers.map(Fiber.join), pool.run("double", 1), pool.map("double", [1])]) {
        expect((yield* defectOf(effect)).message).toContain("scope has closed")
      }
    })
  )
})

it.scopedLive("runs each caller, its source and its callbacks in that caller's AsyncLocalStorage", () =>
  Effect.gen(function* () {
    const users = new AsyncLocalStorage()
    const seen = []
    const as = (user, use) =>
      users.run(user, () => {
        const note = (value) => (seen.push([user, users.getStore()]), value)
        return Effect.runPromise(Effect.map(Effect.exit(use(note)), note))
      })
    const noting = function* (note) {
      for (const n of numbers(20)) yield note(n)
    }
    const pool = yield* open({ size: 1 })
    const uses = [
      () => pool.run("double", 1),
      () => pool.run("throwIt", "no"),
      (note) => pool.map("double", noting(note), { onProgress: note, transfer: () => note([]) }),
      (note) =>
        Stream.runForEach(pool.stream("double", noting(note), { buffer: 1 }), (n) => Effect.sync(() => note(n))),
      (note) =>
        Query.range(pool, 0, 20).reduce({ initial: () => note(0), step: "add", combine: note }, { maxChunkSize: 2 }),
      (note) => Effect.scoped(Effect.map(open({ size: 1 }), note))
    ]
    const exits = yield* Effect.promise(() => Promise.all([...uses, ...uses].map((use, user) => as(user, use))))
    expect(exits.filter(Exit.isFailure)).toHaveLength(2)
    expect(seen.length).toBeGreaterThan(200)
    expect(seen.filter(([user, store]) => user !== store)).toEqual([])
  })
)

describe("errors", () => {
  it.scopedLive("of any kind fail their own item, with their message", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 }, new URL("../batch/fixtures/throws.mjs", import.meta.url))
      for (const [seed, { _tag, error }] of (yield* pool.settle("default", numbers(100))).entries()) {
        const { says = "" } = thrownFor(seed)
        const own = Cause.isUnknownException(error) ? error.error : error
        expect([_tag, error instanceof Threads.WorkerFailed], `seed ${seed}`).toEqual(["Failed", false])
        if (says !== "") expect((own.message ?? own).slice(0, says.length), `seed ${seed}`).toBe(says)
      }
    })
  )

  it.scopedLive("keep their tag, name, fields, cause and stack", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const error = yield* Effect.flip(pool.run("throwRich", undefined))
      expect(error).toBeInstanceOf(TypeError)
      expect([error._tag, error.name, error.message]).toEqual(["Quota", "QuotaError", "over quota"])
      expect(error.limit).toEqual({ bytes: 10n, at: new Date(0), retry: "[function retry]" })
      expect(error.self).toBe(error)
      expect(error.stack).toMatch(/throwRich .*work\.mjs:\d+/)
      expect(error.cause).toBeInstanceOf(AggregateError)
      expect(error.cause.errors[0]).toBeInstanceOf(SyntaxError)
      expect(Object.keys(error)).toEqual(["_tag", "name", "limit", "self"])
      expect(yield* Effect.flip(pool.run("readMissing", 0))).toMatchObject({ code: "ENOENT", syscall: "open" })
    })
  )

  it.scopedLive("wrap a thrown value that is no Error", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      for (const value of ["text", undefined, { code: 5 }, JSON.parse('{"__proto__": {"a": 1}}')]) {
        const error = yield* Effect.flip(pool.run("throwIt", value))
        expect(Cause.isUnknownException(error)).toBe(true)
        expect(JSON.stringify(error.error)).toEqual(JSON.stringify(value))
      }
    })
  )

  it.scopedLive("from an Effect stay failures or defects, and all arrive", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 }, effects)
      const error = yield* Effect.catchTag(pool.run("check", 11), "TooBig", Effect.succeed)
      expect([error.n, error.message]).toEqual([11, "11 is too big"])
      expect(error.stack).toContain("effects.ts:15:")
      expect(yield* Effect.flip(error)).toBe(error)
      expect((yield* defectOf(pool.run("die", 0))).message).toBe("bug")
      expect((yield* defectOf(pool.run("interruptItself", 0))).message).toContain("the pool did not cancel it")
      const both = yield* defectOf(pool.map("failTwice", [0]))
      expect([both.errors[0]._tag, both.defects[0].error.message]).toEqual(["TooBig", "cleanup"])

      expect(yield* Effect.flip(pool.run("checkAll", [11]))).toBeInstanceOf(AggregateFailure)
      const nested = yield* Effect.flip(pool.map("checkAll", [[1], [2, 12, 13]]))
      expect(nested.failures.map(({ item, within }) => [item, within[0].index])).toEqual([
        [12, 1],
        [13, 1]
      ])
    })
  )

  it.live("left unobserved in a thread reach the pool's owner", () =>
    Effect.gen(function* () {
      const program = Effect.flatMap(open({ size: 1 }, effects), (pool) => pool.run("leaveUnobserved", 0))
      const { unobserved } = yield* watchUnobserved(Effect.scoped(program))
      expect(unobserved.flatMap((failure) => failure.errors)).toMatchObject([{ _tag: "TooBig", n: 99 }])
    })
  )

  it.scopedLive("name the part that cannot be cloned, and spare the other items", () =>
    Effect.gen(function* () {
      const pool = yield* open()
      const items = Object.assign(numbers(3000), {
        1500: { "on done": new Map([["k", () => {}]]) },
        2500: "uncloneable"
      })
      const outcomes = yield* pool.settle("act", items)
      expect(outcomes[1500].error).toBeInstanceOf(Threads.NotCloneable)
      expect(outcomes[1500].error.path).toBe('input["on done"].get("k")')
      expect(outcomes[2500].error.message).toMatch(/^result\.list\[1\]\.callback cannot be sent between threads/)
      expect(outcomes.filter((outcome, index) => outcome.value === index)).toHaveLength(2998)
      expect((yield* Effect.flip(pool.run("echo", 1, { data: { s: Symbol() } }))).path).toBe("data.s")
      expect((yield* Effect.flip(pool.run("echo", 1, { transfer: [{}] }))).path).toBe("transfer")
    })
  )

  it.scopedLive("blame the right item for a result too deeply nested to read", () =>
    Effect.gen(function* () {
      const outcomes = yield* (yield* open()).settle("act", Object.assign(numbers(30), { 10: "tooDeep" }))
      expect(outcomes[10].error).toMatchObject({ _tag: "NotCloneable", cause: { name: "RangeError" } })
      expect(outcomes.filter((outcome, index) => outcome.value === index)).toHaveLength(29)
    })
  )
})

describe("buffers", () => {
  it.scopedLive("move both ways when transferred", () =>
    Effect.gen(function* () {
      const pool = yield* open({ size: 1 })
      const bytes = Uint8Array.of(0, 5)
      expect([...(yield* pool.run("invert", bytes, { transfer: [bytes.buffer] }))]).toEqual([255, 250])
      expect([bytes.length, yield* pool.run("lastSentLength", 0)]).toEqual([0, 0])
      const list = numbers(200).map((n) => Uint8Array.of(n))
      const copied = yield* pool.map("invert", list)
      const moved = yield* pool.map("invert", list, { transfer: (item) => [item.buffer] })
      for (const results of [copied, moved]) expect(results.map(([byte]) => 255 - byte)).toEqual(numbers(200))
      expect(list.every((item) => item.length === 0)).toBe(true)
    })
  )

  it.scopedLive("are shared when they are SharedArrayBuffers", () =>
    Effect.gen(function* () {
      const data = sharedCells(5000)
      yield* (yield* open()).for("square", 0, 5000, { data })
      expect([...data]).toEqual(numbers(5000).map((n) => n * n))
    })
  )
})
