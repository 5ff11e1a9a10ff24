// A node:http server on a long-lived runtime. On SIGTERM it takes no new connections and finishes what it has.
import { createServer } from "node:http"
import { setTimeout as sleep } from "node:timers/promises"
import { createRuntime, map } from "taskwright/promise"

const runtime = createRuntime(undefined, { onUnobserved: (failure) => console.error(failure.message) })

const priceOf = async (product, _index, signal) => sleep(200, { product, price: product.length }, { signal })

const quote = async (request, signal) => {
  console.log(`quoting ${request.url}`)
  const products = request.url.slice(1).split(",")
  const prices = await map(products, priceOf, { concurrency: 4, timeout: "2 seconds", signal })
  runtime.background(async (signal) => console.log(await sleep(50, `audited ${request.url}`, { signal })), {
    name: "audit"
  })
  return prices
}

const server = createServer((request, response) => {
  runtime
    .run((signal) => quote(request, signal))
    .then(
      (prices) => response.end(JSON.stringify(prices)),
      (error) => {
        console.error(error)
        response.writeHead(503).end()
      }
    )
})

server.listen(Number(process.env.PORT ?? 0), "127.0.0.1", () =>
  console.log(`listening on http://127.0.0.1:${server.address().port}`)
)

process.once("SIGTERM", async () => {
  server.close()
  const { cancelled } = await runtime.shutdown({ grace: "10 seconds" })
  server.closeIdleConnections()
  console.log(`stopped, with ${cancelled} cancelled`)
})
