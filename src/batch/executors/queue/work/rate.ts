import * as Effect from "effect/Effect"
import type { Redis } from "ioredis"
import type { Rate } from "../../executor.js"
import { request } from "../connection.js"

// BullMQ's own limiter is one for the whole queue, counts no retries, and lets twice the rate through across the edge
// of its fixed window. This one keeps the time of each start, on Redis's clock, for the length of the window.
// Gives how many of the starts asked for may be made now, or if none, minus the milliseconds until one may.
const admit = `
local limit, window, wanted = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local time = redis.call("TIME")
local now = time[1] * 1000 + time[2] / 1000
local oldest = redis.call("LINDEX", KEYS[1], 0)
while oldest and oldest + window <= now do
  redis.call("LPOP", KEYS[1])
  oldest = redis.call("LINDEX", KEYS[1], 0)
end
local granted = math.min(wanted, limit - redis.call("LLEN", KEYS[1]))
if granted <= 0 then return -math.ceil(oldest + window - now) end
for _ = 1, granted do redis.call("RPUSH", KEYS[1], string.format("%.3f", now)) end
redis.call("PEXPIRE", KEYS[1], math.ceil(window))
return granted`

const retryMillis = 250

/** This worker's attempts that wait for one run's rate. The first asks Redis for all of them. */
interface Line {
  readonly head: Effect.Semaphore
  waiting: number
  granted: number
}

/** Gives the function that waits until an attempt may begin under the rate kept at `key`, across all workers. */
export const makeRateGate = (client: Redis): ((key: string, rate: Rate) => Effect.Effect<void>) => {
  const lines = new Map<string, Line>()

  const passHead = (key: string, { limit, perMillis }: Rate, line: Line): Effect.Effect<void> =>
    Effect.gen(function* () {
      while (line.granted === 0) {
        const asked = request(client, () => client.eval(admit, 1, key, limit, perMillis, line.waiting))
        const reply = Number(yield* Effect.orElseSucceed(asked, () => -retryMillis))
        if (reply > 0) line.granted = reply
        else yield* Effect.sleep(-reply)
      }
      line.granted--
    })

  return (key, rate) =>
    Effect.acquireUseRelease(
      Effect.sync(() => {
        const line = lines.get(key) ?? { head: Effect.unsafeMakeSemaphore(1), waiting: 0, granted: 0 }
        lines.set(key, line)
        line.waiting++
        return line
      }),
      (line) => line.head.withPermits(1)(passHead(key, rate, line)),
      (line) => Effect.sync(() => --line.waiting === 0 && lines.delete(key))
    )
}
