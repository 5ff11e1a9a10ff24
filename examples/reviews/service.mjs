// A stand-in for a paid API, on loopback. It wants a key, takes 12 calls at once, and refuses an empty text.
//   node service.mjs start   runs it in the background, and writes its address and key to service.env
//   node service.mjs stop
import { fork } from "node:child_process"
import { randomUUID } from "node:crypto"
import { once } from "node:events"
import { readFileSync, writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { text as readText } from "node:stream/consumers"
import { setTimeout as sleep } from "node:timers/promises"
import { fileURLToPath } from "node:url"
import { parseEnv } from "node:util"

const mostAtOnce = 12
const longestIdleMillis = 3_600_000

const answers = {
  "/mood": (text) => (/broke|late|never|noisy/i.test(text) ? "unhappy" : "happy"),
  "/reply": (mood) => (mood === "happy" ? "Thank you!" : "We are sorry.")
}

const serve = async () => {
  const key = `demo-${randomUUID()}`
  const idle = setTimeout(() => process.exit(), longestIdleMillis)
  let busy = 0

  const answer = async (request) => {
    const text = await readText(request)
    if (request.headers.authorization !== `Bearer ${key}`) return [401, "wrong key"]
    if (request.method === "DELETE") return setTimeout(() => process.exit(), 100) && [200, "stopping"]
    if (!Object.hasOwn(answers, request.url)) return [404, "no such call"]
    if (text.trim() === "") return [400, "the text is empty"]
    if (busy >= mostAtOnce) return [429, "too many calls at once"]
    busy++
    await sleep(250)
    busy--
    return [200, answers[request.url](text)]
  }

  const server = createServer(async (request, response) => {
    idle.refresh()
    const [status, body] = await answer(request).catch(() => [400, "unreadable"])
    response.writeHead(status).end(body)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  writeFileSync("service.env", `SERVICE_URL=http://127.0.0.1:${server.address().port}\nSERVICE_KEY=${key}\n`)
  process.send("ready")
}

const start = async () => {
  const child = fork(fileURLToPath(import.meta.url), ["serve"], { detached: true, stdio: "ignore" })
  await once(child, "message")
  child.disconnect()
  child.unref()
  console.log("The service is running. Its address and key are in service.env.")
}

const stop = async () => {
  const { SERVICE_URL, SERVICE_KEY } = parseEnv(readFileSync("service.env", "utf8"))
  await fetch(SERVICE_URL, { method: "DELETE", headers: { authorization: `Bearer ${SERVICE_KEY}` } })
  console.log("The service has stopped.")
}

const action = { start, stop, serve }[process.argv[2]]
if (action === undefined) throw new Error("Say start or stop.")
await action()
