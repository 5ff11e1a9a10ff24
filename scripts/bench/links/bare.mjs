// The least a process can do: one HEAD for each URL in a file, a fixed number at a time.
import { readFileSync } from "node:fs"
import { Agent, request } from "node:http"

const [file, concurrency] = process.argv.slice(2)
const urls = readFileSync(file, "utf8").match(/http:[^)]+/g)
const agent = new Agent({ keepAlive: true })
const head = (url) =>
  new Promise((resolve, reject) =>
    request(url, { method: "HEAD", agent }, (response) => response.on("end", resolve).resume())
      .on("error", reject)
      .end()
  )
const lane = async () => {
  while (urls.length > 0) await head(urls.pop())
}
await Promise.all(Array.from({ length: Number(concurrency) }, lane))
agent.destroy()
