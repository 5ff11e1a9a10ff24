import { once } from "node:events"
import { createServer } from "node:net"
import { afterEach, describe, expect, it, vi } from "vitest"
import { listen, online, redirect, serve, verdicts } from "./support.js"

afterEach(() => void vi.unstubAllEnvs())

/** A server that gives every request these bytes. */
const serveRaw = async (reply) => {
  const server = createServer((socket) => socket.on("error", () => {}).once("data", () => socket.end(reply, "latin1")))
  return `http://${await listen(server)}`
}

describe.each(["directly", "through a proxy"])("%s", (way) => {
  const check = async (reply) => {
    const url = await serveRaw(reply)
    if (way === "directly") return verdicts(await online([url]))[0]
    vi.stubEnv("http_proxy", url)
    return verdicts(await online([(await serve(() => 404)).url]))[0]
  }

  it.each([
    ["bare line feeds", "HTTP/1.1 200 OK\nContent-Length: 0\n\n"],
    ["a space before a colon", "HTTP/1.1 200 OK\r\nName : 1\r\n\r\n"],
    ["a control byte", "HTTP/1.1 200 OK\r\nName: a\x01b\r\n\r\n"],
    ["a line with no colon", "HTTP/1.1 200 OK\r\nnonsense\r\n\r\n"],
    ["a folded header", "HTTP/1.1 200 OK\r\nName: a\r\n b\r\n\r\n"],
    ["a repeated length", "HTTP/1.1 200 OK\r\nContent-Length: 0\r\nContent-Length: 0\r\n\r\n"],
    ["a length and chunks", "HTTP/1.1 200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"],
    ["a version in lower case", "http/1.1 200 OK\r\n\r\n"],
    ["a version with no minor number", "HTTP/2 200 OK\r\n\r\n"],
    ["an unasked 100 Continue", "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\r\n"],
    ["headers that the connection's end cuts off", "HTTP/1.0 200 OK\r\nName: a\r\n"]
  ])("a reply with %s is not broken", async (_, reply) => expect(await check(reply)).toMatch(/^(ok|unverified)/))

  it.each([
    ["200 KB of headers", `HTTP/1.1 200 OK\r\nName: ${"x".repeat(200_000)}\r\n\r\n`],
    ["early hints", "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\n\r\n"],
    ["no reason phrase", "HTTP/1.1 200\r\n\r\n"],
    ["a body after HEAD", "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"],
    ["a body that is cut short", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nok"]
  ])("a reply with %s is ok", async (_, reply) => expect(await check(reply)).toBe("ok"))

  it("a reply in another protocol is broken", async () => {
    expect(await check("SSH-2.0-Server\r\n")).toBe("broken | the reply is not valid HTTP")
  })
})

it("reuses connections", async () => {
  const { url, requests } = await serve(() => ({ status: 200, headers: { "content-length": 5 } }))
  await online(
    Array.from({ length: 40 }, (_, index) => `${url}/${index}`),
    { hostConcurrency: 2 }
  )
  expect(requests).toHaveLength(40)
  expect(new Set(requests.map(({ socket }) => socket)).size).toBeLessThanOrEqual(4)
})

it("closes a connection whose handshake never ends", async () => {
  const closed = []
  const host = await listen(createServer((socket) => closed.push(once(socket.resume(), "close"))))
  const links = await online([`https://${host}`], { timeout: 300, retries: 0 })
  expect(verdicts(links)).toEqual(["broken | timed out after 300ms"])
  expect(await Promise.all(closed)).not.toEqual([])
})

it("carries cookies as they were set, and long headers", async () => {
  const { url } = await serve(({ headers }) =>
    headers.cookie === "a=1; b=x/y=="
      ? 200
      : redirect("/", { "set-cookie": ["a=1; Path=/", "b=x/y=="], policy: "x".repeat(50_000) })
  )
  expect(verdicts(await online([url]))).toEqual(["ok"])
})

it("goes through a proxy, except for no_proxy", async () => {
  const [proxy, far, near] = [await serve(), await serve(() => 404), await serve()]
  vi.stubEnv("HTTP_PROXY", proxy.host).stubEnv("no_proxy", near.host)
  expect(verdicts(await online([`${far.url}/a`, near.url]))).toEqual(["ok", "ok"])
  expect([proxy.seen, far.seen, near.seen]).toEqual([[`HEAD ${far.url}/a`], [], ["HEAD /"]])
})

it("says so when it is the proxy that refuses", async () => {
  const [proxy, site] = [await serve(), await serve()]
  proxy.server.close()
  vi.stubEnv("http_proxy", proxy.url)
  expect(verdicts(await online([site.url]))).toEqual([
    `broken | cannot reach the proxy: connect ECONNREFUSED ${proxy.host}`
  ])
})
