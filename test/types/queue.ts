import { Context, Effect, type Layer } from "effect"
import { type BatchError, Job, RedisQueue } from "taskwright/batch"
import { expectTypeOf } from "vitest"

class Db extends Context.Tag("Db")<Db, number>() {}

const job = Job.make({ name: "lookup", run: (id: string) => Effect.map(Db, (db) => `${db}${id}`) })

// The worker needs the job's services, and an item's errors are never its own.
expectTypeOf(RedisQueue.work(job)).toEqualTypeOf<Effect.Effect<RedisQueue.WorkSummary, BatchError, Db>>()
expectTypeOf(RedisQueue.layer()).toEqualTypeOf<Layer.Layer<never>>()
// @ts-expect-error the window is the run's concurrency
RedisQueue.layer({ concurrency: 1 })
