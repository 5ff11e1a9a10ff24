import { FetchHttpClient, HttpClient } from "@effect/platform"
import axios from "axios"
import { Effect } from "effect"
import got from "got"
import { once } from "node:events"
import { createServer } from "node:http"
import OpenAI from "openai"
import { limiter } from "taskwright/promise"
import { afterAll, describe, expect, it } from "vitest"
import { jobOf, runCollecting } from "../support/batch.js"

const listen = async (onRequest) => {
  const server = createServer(onRequest).listen(0, "127.0.0.1")
  await once(server, "listening")
  return [server, `http://127.0.0.1:${server.address().port}`]
}

const [server, base] = await listen((request, response) => {
  const [, what, retryAfter] = request.url.split("/")
  if (what === "reset") request.socket.destroy()
  else if (what !== "hang")
    response.writeHead(Number(what), Number(retryAfter) ? { "retry-after": retryAfter } : {}).end()
})
afterAll(() => (server.closeAllConnections(), server.close()))

const closedUrl = async () => {
  const [unused, url] = await listen()
  await once(unused.close(), "close")
  return url
}

const rejectWith = (value) => Promise.reject(value)

/** Each rejects with its own kind of error. */
const clients = {
  "fetch, throwing the Response": (url, timeout) =>
    fetch(url, { signal: AbortSignal.timeout(timeout) }).then(rejectWith),
  "fetch, in an error of one's own": (url, timeout) =>
    clients["fetch, throwing the Response"](url, timeout).catch((cause) => rejectWith(new Error("no", { cause }))),
  "Effect's HttpClient": (url, timeout) =>
    Effect.flatMap(HttpClient.HttpClient, (client) => HttpClient.filterStatusOk(client).get(url)).pipe(
      Effect.timeout(timeout),
      Effect.provide(FetchHttpClient.layer),
      Effect.runPromise
    ),
  axios: (url, timeout) => axios.get(url, { timeout, proxy: false }),
  got: (url, timeout) => got(url, { retry: { limit: 0 }, timeout: { request: timeout } }),
  openai: (baseURL, timeout) => new OpenAI({ baseURL, apiKey: "none", maxRetries: 0, timeout }).models.list()
}

/** Whether a limiter takes the error for a refusal, which opens its circuit, and the pause that it then keeps. */
const seenByLimiter = async (error) => {
  const breaker = limiter({ adaptive: { maxWait: 0 } })
  for (let count = 0; count < 10; count++) await breaker.run(() => rejectWith(error)).catch(() => {})
  const { isDown, pausedMillis } = breaker.state()
  return pausedMillis > 0 ? `a pause of ${Math.floor(pausedMillis / 3_600_000)}h` : isDown ? "a refusal" : "no refusal"
}

/** What a batch, which has the error only as data, does with an item that fails with it twice. */
const seenByBatch = (error) => {
  const job = jobOf((_, { attempt }) => (attempt < 3 ? rejectWith(error) : "done"), { adaptive: true, retries: 1 })
  return Effect.runPromise(
    Effect.match(runCollecting(job, [1]), {
      onSuccess: ({ results: [{ attempts }] }) => ["the item's own", "passing", "a refusal"][attempts - 1],
      onFailure: ({ message }) => /a pause of \w+/.exec(message)?.[0]
    })
  )
}

describe.each(Object.entries(clients))("an error of %s", (_, get) => {
  it.concurrent.for([
    ["429/9000", "a pause of 2h"],
    ["503", "a refusal"],
    ["529", "a refusal"],
    ["502", "a refusal"],
    ["504", "a refusal"],
    ["reset", "a refusal"],
    ["closed", "a refusal"],
    ["500", "passing"],
    ["408", "passing"],
    ["hang", "passing"],
    ["404", "the item's own"]
  ])("at %s is %s", async ([what, meaning]) => {
    const url = what === "closed" ? await closedUrl() : `${base}/${what}`
    const error = await get(url, what === "hang" ? 50 : 30_000).catch((thrown) => thrown)
    expect(await seenByBatch(error)).toBe(meaning)
    expect(await seenByLimiter(error)).toBe(meaning.startsWith("a ") ? meaning : "no refusal")
  })
})
