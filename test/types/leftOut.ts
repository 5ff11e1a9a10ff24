import { Effect } from "effect"
import { Cancellation, Limiter, Monitor, Parallel, Pipeline, Policy, SingleFlight, Task, TaskGroup } from "taskwright"
import { Job } from "taskwright/batch"
import { clock } from "taskwright/devices"
import * as promises from "taskwright/promise"
import { Threads } from "taskwright/threads"
import { expectTypeOf } from "vitest"

// An option can be passed on without asking whether it was given, also under exactOptionalPropertyTypes.
declare const count: number | undefined
declare const name: string | undefined
declare const signal: AbortSignal | undefined
declare const token: Cancellation.Token | undefined

expectTypeOf(Parallel.map([1], Effect.succeed, { concurrency: count, token })).toEqualTypeOf<
  Effect.Effect<Array<number>, Cancellation.Cancelled>
>()
export const accepted = [
  TaskGroup.run(Task.start(Effect.void, { name, token }), { onFailure: undefined }),
  Policy.retry(Effect.void, { retries: count, delay: count, while: undefined }),
  Cancellation.make({ after: count }),
  Limiter.make({ concurrency: count, rate: undefined, perKey: undefined }),
  SingleFlight.make({ timeToLive: count, capacity: count }),
  Pipeline.input<number>().transform(Effect.succeed, { name, concurrency: count, capacity: count }),
  Monitor.make(clock, { name, count, interval: count }),
  Threads.pool("work.js", { size: count, grace: count }),
  Job.make({ name: "job", run: () => 1, concurrency: count, retries: count, timeout: count }),
  promises.map([1], (item) => item, { signal, concurrency: count, retries: count, timeout: count })
]
