// A BullMQ worker that does nothing, and tells its parent each time it has completed so many jobs.
import { Worker } from "bullmq"

const [port, count] = process.argv.slice(2).map(Number)
let completed = 0
const worker = new Worker("bare", async () => {}, {
  connection: { host: "127.0.0.1", port },
  concurrency: 64,
  removeOnComplete: { count: 0 }
})
worker.on("completed", () => ++completed % count === 0 && process.send("done"))
await worker.waitUntilReady()
console.log("Listening")
