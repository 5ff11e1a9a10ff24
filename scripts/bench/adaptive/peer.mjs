// The script that a careful person writes: it obeys Retry-After, adds jitter, and repeats no bad request.
import { readFileSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import pMap from "p-map"
import pRetry from "p-retry"
import call from "./job.mjs"

const [file, concurrency] = process.argv.slice(2)
const options = {
  randomize: true,
  shouldRetry: ({ status = 500 }) => status === 429 || status >= 500,
  onFailedAttempt: ({ headers }) => sleep(1000 * Number(headers?.get("retry-after") ?? 0))
}
const ids = readFileSync(file, "utf8").trim().split("\n")
await pMap(ids, (id) => pRetry(() => call(id), options).catch(() => {}), { concurrency: Number(concurrency) })
