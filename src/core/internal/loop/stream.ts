import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { wholeNumber } from "../../../shared/options.js"
import { reportUnobserved } from "../deliver.js"
import { Outbox, streamUsing } from "../outbox.js"
import type { Token } from "../token.js"
import { nothing } from "./cursor.js"
import { ReorderBuffer } from "./reorder.js"
import { concludeLoop, type LoopError, type Outline, startLoop } from "./run.js"

/** A loop's values as a Stream. An item keeps its place in the window until the consumer comes back for more. */
export const streamLoop = <A, B, E, SE, R, T extends Token | undefined>(
  outline: Outline<A, B, E, SE, R, T>
): Stream.Stream<B, LoopError<E | SE, T>, R> =>
  Stream.suspend(() => {
    const { ordered = true, buffer, token } = outline.options
    const outbox = new Outbox<B>()
    const results = new ReorderBuffer<B | typeof nothing>(ordered, (value) =>
      value === nothing ? outbox.wake() : outbox.push(value)
    )
    let [taken, released] = [0, 0]
    let isDelivered = false
    return streamUsing(
      startLoop<A, E, SE, R>({
        ...outline,
        serve: outline.lanes((value, lane) => results.put(lane.index, value)),
        onNoValue: (index) => results.put(index, nothing),
        onEnd: () => outbox.close(),
        buffer: (concurrency) => (buffer === undefined ? concurrency : wholeNumber("buffer", buffer, 0))
      }),
      (loop) => {
        loop.cancel()
        return Effect.flatMap(loop.ended.await, () => reportUnobserved(isDelivered ? [] : loop.failures))
      },
      (loop) => {
        const ending = Effect.uninterruptibleMask((restore) => {
          isDelivered = true
          return concludeLoop(loop, token, restore, () => {})
        })
        return outbox.stream(ending, (count) => {
          // Items that gave no value have nothing for the consumer to come back from.
          const done = count === 0 ? results.passed : taken
          taken = results.passed
          loop.release(done - released)
          released = done
        })
      }
    )
  })
