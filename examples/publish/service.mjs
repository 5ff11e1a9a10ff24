import { once } from "node:events"
import { createServer } from "node:http"
import { json } from "node:stream/consumers"
import { setTimeout } from "node:timers/promises"

/** Starts a slow and moody blog on loopback. It turns every fourth post away once, and every eighth twice. */
export const startService = async () => {
  const posts = new Map()
  const refusalsLeft = new Map()

  const answer = async (request) => {
    const key = request.headers["idempotency-key"]
    const post = await json(request)
    await setTimeout(150)
    const arrival = refusalsLeft.size + 1
    const left = refusalsLeft.get(key) ?? [4, 8].filter((nth) => arrival % nth === 0).length
    refusalsLeft.set(key, left - 1)
    if (left > 0) return [503, "Busy"]
    posts.set(key, post)
    return [201, `/posts/${key}`]
  }

  const server = createServer(async (request, response) => {
    const [status, text] = await answer(request).catch(() => [400, "Expected JSON"])
    response.writeHead(status).end(text)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  return { url: `http://127.0.0.1:${server.address().port}`, posts, close: () => server.close() }
}
