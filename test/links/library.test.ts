import { FetchHttpClient, FileSystem, HttpClient, HttpClientError, HttpClientResponse } from "@effect/platform"
import { NodeFileSystem, NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Clock, Effect, Fiber, Layer, Stream, TestClock } from "effect"
import dns from "node:dns/promises"
import { Cancellation } from "taskwright"
import { Links } from "taskwright/links"
import { onTestFinished, vi } from "vitest"
import { defectOf, turn, until } from "../support/effects.js"
import { scratch } from "../support/process.js"
import { inTurn, linksTo, never, online, redirect, runWithNode, serve, verdicts } from "./support.js"

const document = (...urls) => ({ file: "index.md", content: linksTo(...urls) })
const numbered = (prefix, length) => Array.from({ length }, (_, index) => `${prefix}/${index}`)

/** Checks with a client that opens no connection. `seen` has "millis METHOD url" for each request. */
const simulate = (urls, answer, options = {}) =>
  Effect.gen(function* () {
    const seen = []
    const client = HttpClient.make((request, url) =>
      Effect.gen(function* () {
        seen.push(`${yield* Clock.currentTimeMillis} ${request.method} ${url.host}${url.pathname}`)
        const given = answer(url)
        const reply = Effect.isEffect(given) ? yield* given : given
        if (reply.cause) return yield* new HttpClientError.RequestError({ request, reason: "Transport", ...reply })
        return HttpClientResponse.fromWeb(request, new Response(null, reply))
      })
    )
    const services = Layer.merge(Layer.succeed(HttpClient.HttpClient, client), FileSystem.layerNoop({}))
    const fiber = yield* Effect.fork(Effect.provide(Links.check(document(...urls), options), services))
    // Time moves only while the check has nothing else to do.
    while (fiber.unsafePoll() === null) {
      yield* Effect.repeatN(turn, 20)
      const [next] = yield* TestClock.sleeps()
      if (next !== undefined) yield* TestClock.setTime(Math.min(...(yield* TestClock.sleeps())))
    }
    return { seen, results: verdicts((yield* Fiber.join(fiber)).links) }
  })

const fine = { status: 200 }
const throttled = (headers) => ({ status: 429, headers })

describe("in simulated time", () => {
  it.effect.each([
    ["seconds", { "retry-after": "7" }, 7000],
    ["a date", { "retry-after": "Thu, 01 Jan 1970 00:00:09 GMT" }, 9000],
    ["a date in C's form", { "retry-after": "Thu Jan  1 00:00:09 1970" }, 9000],
    [
      "a date on another clock",
      { "retry-after": "Mon, 01 Jan 2024 00:00:05 GMT", date: "Mon, 01 Jan 2024 00:00:00 GMT" },
      5000
    ],
    ["too long", { "retry-after": "86400" }, 60_000],
    ["nonsense", { "retry-after": "-5" }, 1000]
  ])("a 429 pauses its host alone, for %s", ([, headers, millis]) =>
    Effect.gen(function* () {
      const busy = inTurn(throttled(headers), fine)
      const urls = ["http://a.test/1", "http://a.test/2", "http://b.test/1", "http://b.test/2"]
      const { seen, results } = yield* simulate(urls, ({ host }) => (host === "a.test" ? busy() : fine), {
        hostConcurrency: 1
      })
      const expected = [
        "0 HEAD a.test/1",
        "0 HEAD b.test/1",
        "0 HEAD b.test/2",
        `${millis} GET a.test/1`,
        `${millis} HEAD a.test/2`
      ]
      expect(seen.toSorted()).toEqual(expected)
      expect(results).toEqual(["ok", "ok", "ok", "ok"])
    })
  )

  it.effect("leaves alone a host that never stops throttling", () =>
    Effect.gen(function* () {
      const { seen, results } = yield* simulate(numbered("http://a.test", 500), () =>
        throttled({ "retry-after": "60" })
      )
      expect(results.filter((result) => result.startsWith("unverified"))).toHaveLength(500)
      expect(seen.length).toBeLessThanOrEqual(60)
    })
  )

  it.effect("waits as a 503 asks", () =>
    Effect.gen(function* () {
      const down = { status: 503, headers: { "retry-after": "5" } }
      const { seen } = yield* simulate(["http://a.test/"], inTurn(down, down, fine))
      expect(seen).toEqual(["0 HEAD a.test/", "5000 GET a.test/", "10000 GET a.test/"])
    })
  )

  it.effect("retries a timeout", () =>
    Effect.gen(function* () {
      const options = { timeout: "2 seconds", retries: 1, retryDelay: 0 }
      const { seen, results } = yield* simulate(["http://a.test/"], () => Effect.never, options)
      expect(seen).toEqual(["0 HEAD a.test/", "2000 GET a.test/", "4000 GET a.test/"])
      expect(results).toEqual(["broken | timed out after 2s"])
    })
  )

  it.effect("keeps to the overall limit, and does not count queueing as time out", () =>
    Effect.gen(function* () {
      const urls = ["a", "b", "c", "d", "e"].map((name) => `http://${name}.test/`)
      const slow = () => Effect.delay(Effect.succeed(fine), 900)
      const { seen, results } = yield* simulate(urls, slow, { concurrency: 2, timeout: 1000 })
      expect(seen.map((line) => parseInt(line))).toEqual([0, 0, 900, 900, 1800])
      expect(new Set(results)).toEqual(new Set(["ok"]))
    })
  )

  it.effect.each([
    ["ENOTFOUND", 2, "broken | no such host"],
    ["EAI_AGAIN", 5, "broken | the host name could not be looked up"],
    ["CERT_HAS_EXPIRED", 2, "broken | bad certificate: detail"],
    ["EMFILE", 5, "unverified | too many open files here: lower the concurrency"],
    ["EOTHER", 2, "broken | detail"]
  ])("explains %s", ([code, requests, expected]) =>
    Effect.gen(function* () {
      const cause = new AggregateError([Object.assign(new Error("detail"), { code })])
      const { seen, results } = yield* simulate(["http://a.test/"], () => ({ cause }))
      expect([seen.length, results]).toEqual([requests, [expected]])
    })
  )

  it.effect("excludes a private address behind a name or a redirect", () =>
    Effect.gen(function* () {
      const lookup = vi.spyOn(dns, "lookup")
      lookup.mockImplementation(async (name) => [{ address: name === "inside.test" ? "127.0.0.1" : "192.0.2.1" }])
      onTestFinished(() => lookup.mockRestore())
      const urls = ["http://inside.test/", "http://outside.test/"]
      const { seen, results } = yield* simulate(urls, () => redirect("http://127.0.0.1/"), { excludePrivate: true })
      expect(results).toEqual([
        "skipped | private address",
        "skipped | private address, after a redirect to http://127.0.0.1/"
      ])
      expect(seen).toEqual(["0 HEAD outside.test/", "0 GET outside.test/"])
    })
  )
})

describe("adaptive", () => {
  const options = { adaptive: true, retries: 0 }

  it.effect("gets through a quota that names no wait, with few refusals", () =>
    Effect.gen(function* () {
      const used = new Map()
      const quota = Effect.flatMap(Clock.currentTimeMillis, (now) => {
        const second = Math.floor(now / 1000)
        used.set(second, (used.get(second) ?? 0) + 1)
        return Effect.delay(Effect.succeed(used.get(second) > 5 ? throttled() : fine), 50)
      })
      const { seen, results } = yield* simulate(numbered("http://a.test", 100), () => quota, options)
      expect(new Set(results)).toEqual(new Set(["ok"]))
      expect(seen.length).toBeLessThan(140)
      expect(parseInt(seen.at(-1))).toBeLessThan(35_000)
    })
  )

  it.effect("waits for no host that is dead or failing", () =>
    Effect.gen(function* () {
      const cause = Object.assign(new Error("detail"), { code: "ECONNREFUSED" })
      const answer = ({ host }) => (host === "a.test" ? { cause } : { status: 503 })
      const { seen, results } = yield* simulate(["http://a.test/", "http://b.test/"], answer, options)
      expect(results).toEqual(["broken | connection refused", "broken | HTTP 503 Service Unavailable"])
      expect(seen.map((line) => parseInt(line))).toEqual([0, 0, 0, 0])
    })
  )

  it.effect("gives up on a host that only throttles, once for all its links", () =>
    Effect.gen(function* () {
      const { seen, results } = yield* simulate(
        numbered("http://a.test", 200),
        () => throttled({ "retry-after": "86400" }),
        options
      )
      expect(results.filter((result) => result.startsWith("unverified"))).toHaveLength(200)
      expect(seen.length).toBeLessThan(30)
      // Two pauses of a minute, and no third.
      expect(yield* Clock.currentTimeMillis).toBeLessThan(180_000)
    })
  )

  it.effect("lets no link that is always refused hold up the check", () =>
    Effect.gen(function* () {
      const answer = ({ pathname }) => Effect.delay(Effect.succeed(pathname === "/3" ? throttled() : fine), 50)
      const { results } = yield* simulate(numbered("http://a.test", 40), answer, options)
      expect(results.map((result) => result.split(" ")[0])).toEqual(Array(40).fill("ok").with(3, "unverified"))
      expect(yield* Clock.currentTimeMillis).toBeLessThanOrEqual(250_000)
    })
  )
})

describe("layers", () => {
  it.each([
    ["fetch", FetchHttpClient.layer],
    ["node:http", NodeHttpClient.layer],
    [
      "a client that fails on a bad status",
      Layer.provide(
        Layer.effect(HttpClient.HttpClient, Effect.map(HttpClient.HttpClient, HttpClient.filterStatusOk)),
        NodeHttpClient.layerUndici
      )
    ]
  ])("works over %s", async (_, client) => {
    const { url } = await serve((request) => (request.url === "/" ? redirect("/gone") : 404))
    const check = Effect.provide(Links.check(document(url)), Layer.merge(client, NodeFileSystem.layer))
    const { links } = await Effect.runPromise(check)
    expect(verdicts(links)).toEqual([`broken | HTTP 404 Not Found, after a redirect to ${url}/gone`])
  })

  it("finds wrong letter case on a file system that ignores it", async () => {
    const cwd = scratch({ "guide.md": "" })
    const check = Effect.updateService(
      Links.check(document("Guide.md"), { cwd, offline: true }),
      FileSystem.FileSystem,
      (fs) => ({
        ...fs,
        stat: (path) => fs.stat(path.replace("Guide", "guide"))
      })
    )
    expect(verdicts((await runWithNode(check)).links)).toEqual(["broken | wrong letter case | guide.md"])
  })
})

describe("for an editor", () => {
  it("streams what is decided while a request hangs, and aborts it when the consumer leaves", async () => {
    const { url, requests } = await serve((request) => (request.url === "/slow" ? never() : 200))
    const first = Links.stream(document(`${url}/slow`, `${url}/quick`, "#no")).pipe(
      Stream.tap(() => until(() => requests.length === 2)),
      Stream.take(2),
      Stream.runCollect
    )
    expect(Array.from(await runWithNode(first), ({ line }) => line).sort()).toEqual([2, 3])
    await Promise.all(requests.map(({ ended }) => ended))
  })

  it("streams every link, past its buffer, and fails as check does", async () => {
    const options = { cwd: scratch(), offline: true }
    expect(await runWithNode(Stream.runCount(Links.stream(document(...Array(1000).fill("#")), options)))).toBe(1000)
    expect(await runWithNode(Effect.flip(Stream.runDrain(Links.stream("no.md", options))))).toBeInstanceOf(
      Links.InputError
    )
  })

  it("is cancelled by a token", async () => {
    const { url, requests } = await serve(never)
    const error = await runWithNode(
      Effect.gen(function* () {
        const token = yield* Cancellation.make()
        const fiber = yield* Effect.fork(Effect.flip(Links.check(document(url), { token })))
        yield* until(() => requests.length === 1)
        yield* Cancellation.cancel(token, "typed on")
        return yield* Fiber.join(fiber)
      }).pipe(Effect.scoped)
    )
    expect(error).toMatchObject({ _tag: "Cancelled", reason: "typed on" })
    await requests[0].ended
  })

  it("is cancelled cleanly while a redirect from another host waits on the same request", async () => {
    const slow = await serve(never)
    const other = await serve(() => redirect(slow.url))
    const exit = await runWithNode(
      Effect.gen(function* () {
        const fiber = yield* Effect.fork(
          Links.check(document(slow.url, other.url, `${other.url}/next`), { hostConcurrency: 1 })
        )
        yield* until(() => slow.seen.length === 1 && other.seen.length === 2)
        return yield* Fiber.interrupt(fiber)
      })
    )
    expect([Cause.isInterruptedOnly(exit.cause), slow.seen]).toEqual([true, ["HEAD /"]])
  })

  it("fetches only the links that changed, and looks again at local ones", async () => {
    const { url, seen } = await serve((request) => (request.url === "/gone" ? 404 : 200))
    const before = await online([`${url}/a`, `${url}/gone`, "#here"])
    seen.length = 0
    const edited = {
      file: "index.md",
      content: `# Here\n${linksTo(`${url}/new`, `${url}/gone`, `${url}/a#x`, "#here")}`
    }
    const { links } = await runWithNode(
      Links.check(edited, { previous: JSON.parse(JSON.stringify({ links: before })) })
    )
    expect(seen).toEqual(["HEAD /new"])
    expect(verdicts(links)).toEqual(["ok", "broken | HTTP 404 Not Found", "ok", "ok"])
    expect(links.map(({ line }) => line)).toEqual([2, 3, 4, 5])
  })
})

it.each([
  [{ concurrency: 0 }, "concurrency"],
  [{ hostConcurrency: 1.5 }, "hostConcurrency"],
  [{ timeout: -1 }, "timeout"],
  [{ exclude: ["a"] }, "exclude"],
  [{ accept: [2] }, "accept"],
  [{ remap: [["a", "b"]] }, "remap"],
  [{ site: "hugo" }, "site"],
  [{ cache: true }, "cache"],
  [{ encoding: "klingon" }, "encoding"],
  [{ headers: { Authorization: "secret" } }, "headers"],
  [{ headers: { "a.test": { key: "secret\n" } } }, "headers"]
])("dies of %j", async (options, name) => {
  const { message } = await runWithNode(defectOf(Links.check([], options)))
  expect(message).toContain(`Expected \`${name}\``)
  expect(message).not.toContain("secret")
})
