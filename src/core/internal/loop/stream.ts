import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { reportUnobserved } from "../deliver.js"
import { wholeNumber } from "../../../shared/options.js"
import { nothing } from "./cursor.js"
import type { Options } from "./options.js"
import { concludeLoop, type Lanes, type Outline, startLoop, stopLoop } from "./run.js"
import type { Token } from "../token.js"
import { pullStream, streamUsing } from "../pullStream.js"
import { Latch } from "../waiting.js"
import type { Loop } from "./engine.js"

/** What `stream` takes beyond the options of every loop. */
export interface StreamOptions<T extends Token | undefined = Token | undefined> extends Options<T> {
  /** Emit in input order (the default), or as items finish. */
  readonly ordered?: boolean | undefined
  /** How many results may wait for the consumer, or for a slow earlier item. Default: the concurrency. */
  readonly buffer?: number | undefined
}

/** Finished results on their way to the consumer. */
class Outbox<B> {
  values: Array<B> = []
  /** Items that have left the loop's window: those in `values`, and those that gave no value. */
  count = 0
  private readonly early = new Map<number, B | typeof nothing>()
  private nextIndex = 0

  constructor(private readonly ordered: boolean) {}

  put(index: number, value: B | typeof nothing): void {
    if (this.ordered && index !== this.nextIndex) return void this.early.set(index, value)
    this.push(value)
    while (this.early.has(this.nextIndex)) {
      const next = this.early.get(this.nextIndex) as B | typeof nothing
      this.early.delete(this.nextIndex)
      this.push(next)
    }
  }

  private push(value: B | typeof nothing): void {
    if (value !== nothing) this.values.push(value)
    this.count++
    this.nextIndex++
  }
}

/** A loop's values as a Stream. An item keeps its place in the window until the consumer comes back for more. */
export const streamLoop = <A, B>(
  plan: Outline<A> & { readonly options: StreamOptions },
  lanes: Lanes<A, B>
): Stream.Stream<B, unknown> =>
  Stream.suspend(() => {
    const { ordered = true, buffer } = plan.options
    const outbox = new Outbox<B>(ordered)
    const news = new Latch()
    let handedOver = 0
    let isDelivered = false
    const put = (index: number, value: B | typeof nothing): void => {
      outbox.put(index, value)
      if (outbox.count > 0) news.unsafeOpen()
    }
    const take = (loop: Loop<A>): Array<B> => {
      const { values, count } = outbox
      outbox.values = []
      outbox.count = 0
      // Items that gave no value have nothing for the consumer to come back from.
      loop.release(handedOver + (values.length === 0 ? count : 0))
      handedOver = values.length === 0 ? 0 : count
      return values
    }
    const end = (loop: Loop<A>): Effect.Effect<void, unknown> =>
      Effect.uninterruptibleMask((restore) => {
        isDelivered = true
        return concludeLoop(loop, restore, () => Effect.void)
      })
    return streamUsing(
      startLoop({
        ...plan,
        serve: lanes((value, lane) => put(lane.index, value)),
        onNoValue: (index) => put(index, nothing),
        onEnd: () => news.unsafeOpen(),
        buffer: (concurrency) => (buffer === undefined ? concurrency : wholeNumber("buffer", buffer, 0))
      }),
      (loop) => Effect.flatMap(stopLoop(loop), () => (isDelivered ? Effect.void : reportUnobserved(loop.failures))),
      (loop) => pullStream({ news, take: () => take(loop), ending: () => (loop.hasEnded ? end(loop) : undefined) })
    )
  })
