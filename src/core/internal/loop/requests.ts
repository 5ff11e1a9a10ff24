import * as Effect from "effect/Effect"
import * as RequestBlock from "effect/RequestBlock"
import { Alarm } from "../alarm.js"
import { reportUnobserved } from "../deliver.js"
import { heldIn, type Site } from "../failure.js"
import { Completion } from "../waiting.js"
import type { LaneLoop } from "./engine.js"

/** How long requests wait for an item that makes none. It may be waiting for one of them, through a limiter say. */
const longestWaitMillis = 50

class Batch {
  requests: RequestBlock.RequestBlock = RequestBlock.empty
  /** How many items wait for it. */
  size = 0
  readonly answered = new Completion()
}

/** Holds back the `Effect.request`s of a loop's running items until each of them has made one, and sends them as one. */
export class RequestBatcher {
  private open = new Batch()
  private readonly alarm: Alarm

  constructor(
    private readonly loop: Pick<LaneLoop<never, never>, "spawner" | "running" | "canStartMore">,
    private readonly site: Site
  ) {
    this.alarm = new Alarm(loop.spawner, loop.spawner.clock, () => this.send())
  }

  /** Runs an item, which ends only when the resolvers of its requests have. */
  run<B, E, R>(item: Effect.Effect<B, E, R>): Effect.Effect<B, E, R> {
    const joined = new Set<Batch>()
    const proceed = (rest: Effect.Effect<B, E, R>): Effect.Effect<B, E, R> =>
      Effect.flatMap(Effect.step(rest), (step) => {
        if (step._op !== "Blocked") return Effect.zipRight(this.leave(joined), step)
        joined.add(this.add(step.effect_instruction_i0))
        // What is left of the item waits for the answer by itself.
        return proceed(step.effect_instruction_i1)
      })
    // A blocked item has its finalizers in hand, so nothing may come between its steps.
    return Effect.uninterruptibleMask((restore) => proceed(restore(item)))
  }

  /** Sends the requests if no more can come. Call it whenever the loop may have stopped starting items. */
  review(): void {
    if (this.open.size >= this.loop.running && !this.loop.canStartMore) this.send()
  }

  private add(requests: RequestBlock.RequestBlock): Batch {
    const batch = this.open
    batch.requests = RequestBlock.parallel(batch.requests, requests)
    batch.size++
    this.review()
    if (this.open === batch && !this.alarm.isSet) this.alarm.set(this.alarm.now() + longestWaitMillis)
    return batch
  }

  private leave(joined: ReadonlySet<Batch>): Effect.Effect<void> {
    if (joined.has(this.open)) this.send()
    return Effect.forEach(joined, (batch) => batch.answered.await, { discard: true })
  }

  private send(): void {
    const batch = this.open
    if (batch.size === 0) return
    this.open = new Batch()
    this.alarm.set(Infinity)
    const resolve = Effect.flatMap(Effect.exit(Effect.runRequestBlock(batch.requests)), (exit) =>
      reportUnobserved(heldIn(exit, this.site))
    )
    this.loop.spawner.spawn(resolve, () => batch.answered.complete())
  }
}
