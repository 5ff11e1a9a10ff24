// A BullMQ worker that runs a job's function with one BullMQ job for each item, and tells its parent of those completed.
import { Worker } from "bullmq"

const [name, port, concurrency] = process.argv.slice(2)
const { run } = await import(`./${name}.mjs`)
const worker = new Worker(name, ({ data }) => run(data), {
  connection: { host: "127.0.0.1", port: Number(port) },
  concurrency: Number(concurrency),
  removeOnComplete: { count: 0 }
})
let completed = 0
worker.on("completed", () => completed++ === 0 && setTimeout(() => (process.send(completed), (completed = 0)), 5))
await worker.waitUntilReady()
console.log("Listening")
