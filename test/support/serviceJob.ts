import { Clock, Effect } from "effect"
import { jobOf } from "./batch.js"

export const http = (status, headers) => Object.assign(new Error(`HTTP ${status}`), { status, headers })

/** An adaptive job that calls a service, which takes 100 ms and fails by `rule`. `calls` has each attempt. */
export const serviceJob = (rule, fields = {}) => {
  const calls = []
  let busy = 0
  const run = (id) =>
    Effect.flatMap(Clock.currentTimeMillis, (at) => {
      const error = rule({ id, at, busy })
      calls.push({ id, at, busy })
      if (error) return Effect.delay(Effect.fail(error), 1)
      busy++
      return Effect.map(Effect.sleep(100), () => (busy--, id))
    })
  const callsOf = (id) => calls.filter((call) => call.id === id).length
  return { job: jobOf(run, { adaptive: true, ...fields }), calls, callsOf }
}
