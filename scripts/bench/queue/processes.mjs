import { spawn } from "node:child_process"
import { once } from "node:events"
import { createServer } from "node:net"

const children = new Set()
process.on("exit", () => children.forEach((child) => child.kill("SIGKILL")))
process.on("SIGTERM", () => process.exit(143))

/** Starts a program and waits until it prints `ready`. It ends with `stop`, or with this process. */
export const start = (program, args, ready) =>
  new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      stdio: ["ignore", "pipe", "pipe", ...(program === process.execPath ? ["ipc"] : [])]
    })
    children.add(child)
    const stop = () => (child.kill("SIGKILL"), once(child, "exit"))
    let output = ""
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (text) => ready.test((output += text)) && resolve({ child, stop }))
    }
    child.on("error", reject).on("exit", () => reject(new Error(`${program} ended early:\n${output}`)))
  })

/** A Redis of its own on a free loopback port, which keeps nothing on disk. */
export const startRedis = async () => {
  const probe = createServer().listen(0, "127.0.0.1")
  await once(probe, "listening")
  const { port } = probe.address()
  await once(probe.close(), "close")
  const args = ["--port", String(port), "--bind", "127.0.0.1", "--save", ""]
  return { ...(await start("redis-server", args, /Ready to accept/)), port, url: `redis://127.0.0.1:${port}` }
}
