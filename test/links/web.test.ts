import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { scratch } from "../support/process.js"
import { inTurn, linksTo, offline, online, redirect, serve, verdicts } from "./support.js"

describe("requests", () => {
  it("asks once for a URL however often and however it is reached", async () => {
    const { url, seen } = await serve((request) => (request.url === "/old" ? redirect("/p") : 200))
    const links = await online([`${url}/p`, `${url}/p#a`, `${url}/x/../p`, `${url}/old`])
    expect(verdicts(links)).toEqual(["ok", "ok", "ok", "ok"])
    expect(seen.toSorted()).toEqual(["HEAD /old", "HEAD /p"])
  })

  it.each([
    ["404", [404], 2, "broken | HTTP 404 Not Found"],
    ["5xx that passes", [500, 502, 408, 200], 4, "ok"],
    ["5xx that stays", [503], 5, "broken | HTTP 503 Service Unavailable"],
    ["resets", [{ reset: true }], 5, "broken | connection reset"],
    ["429 that stays", [429], 5, "unverified | HTTP 429 Too Many Requests"],
    ["a wall against programs", [999], 2, "unverified | HTTP 999: the site turns away programs"],
    ["a redirect to nowhere", [302], 2, "broken | HTTP 302 Found"],
    ["a redirect loop", [redirect("/")], 2, "broken | too many redirects (over 10)"],
    ["a bad redirect", [redirect("http://")], 2, "broken | redirects to http://, which is not a valid URL"],
    ["a redirect to an app", [redirect("app:open")], 2, "skipped | redirects to the scheme app:"],
    ["very long headers", [{ status: 200, headers: { policy: "x".repeat(50_000) } }], 1, "ok"]
  ])("%s", async (_, replies, requests, expected) => {
    const { url, seen } = await serve(inTurn(...replies))
    expect(verdicts(await online([url]))).toEqual([expected])
    expect(seen).toEqual(["HEAD /", ...Array(requests - 1).fill("GET /")])
  })

  it("hangs up on an endless body", async () => {
    const { url, requests } = await serve(inTurn(405, { status: 200, endless: true }))
    expect(verdicts(await online([url]))).toEqual(["ok"])
    await requests[1].ended
  })

  it("reports a port that refuses, and one that speaks no TLS", async () => {
    const [closed, plain] = [await serve(), await serve()]
    closed.server.close()
    const links = await online([closed.url, `https://${plain.host}`])
    expect(verdicts(links)).toEqual(["broken | connection refused", "broken | the TLS handshake failed"])
  })

  it("accepts the statuses given, as well as 2xx", async () => {
    const { url } = await serve((request) => Number(request.url.slice(1)))
    const links = await online(
      [204, 403, 429, 404].map((status) => `${url}/${status}`),
      { accept: [403, 429] }
    )
    expect(links.map(({ status }) => status)).toEqual(["ok", "ok", "ok", "broken"])
  })

  it("lets no slow host hold up another, and keeps to both limits", async () => {
    let open
    const opened = new Promise((resolve) => (open = resolve))
    const slow = await serve(() => opened)
    const quick = await serve()
    const urls = [slow, quick].flatMap(({ url }) => Array.from({ length: 50 }, (_, index) => `${url}/${index}`))
    let held
    const onProgress = ({ ok }) => {
      if (ok !== 50) return
      held = slow.seen.length
      open(200)
    }
    const links = await online(urls, { concurrency: 4, hostConcurrency: 3, onProgress })
    expect(held).toBe(3)
    expect(new Set(verdicts(links))).toEqual(new Set(["ok"]))
  })
})

describe("redirects", () => {
  const countdown = ({ url }) => (url === "/0" ? 200 : redirect(`/${url.slice(1) - 1}`))

  it("follows them up to the limit", async () => {
    const { url } = await serve(countdown)
    const links = await online([`${url}/3`, `${url}/4`], { maxRedirects: 3 })
    expect(verdicts(links)).toEqual(["ok", "broken | too many redirects (over 3)"])
  })

  it("names where a broken one ended, and reads a Location as UTF-8", async () => {
    const { url } = await serve((request) =>
      request.url === "/" ? redirect(Buffer.from("/é").toString("latin1")) : 410
    )
    expect(verdicts(await online([url]))).toEqual([`broken | HTTP 410 Gone, after a redirect to ${url}/%C3%A9`])
  })

  it("starts over with GET when only HEAD is sent astray", async () => {
    const { url } = await serve(({ method, url }) =>
      url === "/error" ? 404 : method === "HEAD" ? redirect("/error") : 200
    )
    expect(verdicts(await online([url]))).toEqual(["ok"])
  })

  it("returns a cookie to the site that set it, and to no other", async () => {
    const other = await serve()
    const { url } = await serve(({ headers }) =>
      headers.cookie === "seen=1" ? redirect(other.url) : redirect("/", { "set-cookie": "seen=1; Path=/" })
    )
    expect(verdicts(await online([url]))).toEqual(["ok"])
    expect(other.requests[0].headers.cookie).toBeUndefined()
  })

  it.each(["host", "hostname"])("sends headers named by %s there, and drops them on leaving", async (part) => {
    const other = await serve()
    const home = await serve(({ url }) => redirect(url === "/" ? "/next" : other.url))
    await online([home.url], {
      headers: { [new URL(home.url)[part]]: { "X-Key": "secret" }, "a.test": { "X-No": "1" } }
    })
    const sent = [...home.requests, ...other.requests].map(({ headers }) => headers)
    expect(sent.map((headers) => headers["x-key"])).toEqual(["secret", "secret", undefined])
    expect(sent.filter((headers) => "x-no" in headers || "traceparent" in headers)).toEqual([])
  })

  it("sends a link's credentials to its own host alone", async () => {
    const other = await serve()
    const home = await serve(() => redirect(other.url))
    await online([`http://me:p%40ss@${home.host}`])
    expect(home.requests[0].headers.authorization).toBe(`Basic ${btoa("me:p@ss")}`)
    expect(other.requests[0].headers.authorization).toBeUndefined()
  })
})

describe("excludePrivate", () => {
  it("sends nothing to loopback", async () => {
    const { url, seen } = await serve()
    expect(verdicts(await online([url], { excludePrivate: true }))).toEqual(["skipped | private address"])
    expect(seen).toEqual([])
  })

  // Offline, the reason shows the classification, and nothing is connected to or looked up.
  it.each([
    [
      "private address",
      "10.1.2.3 172.16.0.1 172.31.255.255 192.168.1.1 169.254.1.1 100.64.0.1 0.0.0.0 127.1 2130706433"
    ],
    [
      "private address",
      "0x7f.1 [::1] [::] [fd00::1] [fe80::1] [::ffff:10.0.0.1] LOCALHOST localhost. a.localhost a.local"
    ],
    ["offline", "172.15.255.255 172.32.0.0 100.128.0.1 192.0.2.1 [2001:db8::1] [::ffff:192.0.2.1] localhost.a.test"]
  ])("classifies as %s: %s", async (reason, hosts) => {
    const urls = hosts.split(" ").map((host) => `http://${host}/`)
    const links = await offline(linksTo(...urls), { excludePrivate: true })
    expect(links.map((link) => [link.url, link.reason])).toEqual(urls.map((url) => [url, reason]))
  })
})

describe("cache", () => {
  const setUp = async () => {
    const cwd = scratch()
    const server = await serve(({ url }) => ({ "/gone": 404, "/locked": 403, "/busy": 429 })[url] ?? 200)
    const check = async (paths, options = {}) => {
      server.seen.length = 0
      await online(
        paths.map((path) => server.url + path),
        { cwd, cache: { file: "cache.json" }, retries: 0, ...options }
      )
      return server.seen
        .filter((line) => line.startsWith("HEAD"))
        .map((line) => line.slice(5))
        .sort()
    }
    return { ...server, cwd, check, file: join(cwd, "cache.json") }
  }

  it("keeps successes only", async () => {
    const { check, cwd } = await setUp()
    await check(["/a", "/gone", "/busy", "/locked"], { accept: [403] })
    expect(await check(["/a", "/gone", "/busy", "/locked"])).toEqual(["/busy", "/gone", "/locked"])
    expect(readdirSync(cwd)).toEqual(["cache.json"])
  })

  it("is keyed after remapping", async () => {
    const { check } = await setUp()
    await check(["/a"], { remap: [{ pattern: /a$/, replacement: "b" }] })
    expect(await check(["/a", "/b"])).toEqual(["/a"])
  })

  it("forgets what is too old, and does not renew what it only read", async () => {
    const { check, file, url } = await setUp()
    const aged = (hours) => ({ status: 200, checkedAt: new Date(Date.now() - hours * 3_600_000).toISOString() })
    const links = { [`${url}/fresh`]: aged(1), [`${url}/old`]: aged(25), [`${url}/future`]: aged(-1) }
    writeFileSync(file, JSON.stringify({ version: 1, links }))
    expect(await check(["/fresh", "/old", "/future"])).toEqual(["/future", "/old"])
    expect(await check(["/fresh", "/old"], { cache: { file, maxAge: "30 minutes" } })).toEqual(["/fresh"])
  })

  it("stores no password", async () => {
    const { cwd, file, host } = await setUp()
    await online([`http://me:secret@${host}/`], { cwd, cache: { file } })
    expect(JSON.parse(readFileSync(file, "utf8"))).toEqual({ version: 1, links: {} })
  })
})
