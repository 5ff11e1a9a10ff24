import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { currentWork } from "../currentWork.js"
import { isContextTracked } from "./asyncContext.js"
import type { Lane, Loop, Plan } from "./engine.js"

/**
 * Two private fields of Effect's fiber, read and never written. The public `getFiberRefs` copies a map, which would
 * cost ten times the rest of an item. Should a release drop either field, lanes get slower and stay correct.
 */
interface FiberFields {
  readonly _fiberRefs?: unknown
  readonly _children?: ReadonlySet<unknown> | null
}

const mayHaveChildren = ({ _children }: FiberFields): boolean => _children !== null && _children?.size !== 0

/**
 * Serves a lane by running its items one after another on one fiber, as if each had its own: FiberRefs are put back
 * between items, and after an item that left a child or was interrupted the fiber ends, taking its children with it.
 */
export const fiberLane =
  <A, B>(
    body: (lane: Lane<A>, loop: Loop<A>) => Effect.Effect<B, unknown, unknown>,
    onValue: (value: B, lane: Lane<A>) => void
  ): Plan<A>["serve"] =>
  (loop, lane) => {
    const work = {
      get site() {
        return lane.isBusy ? loop.siteOf(lane) : {}
      }
    }
    const serve = Effect.withFiberRuntime<void, never, unknown>((fiber) => {
      const fields = fiber as FiberFields
      const cleanRefs = fiber.getFiberRefs()
      const cleanThenRun = Effect.flatMap(
        Effect.updateFiberRefs(() => cleanRefs),
        () => body(lane, loop)
      )
      const mustChangeContext = (): boolean => loop.isAsync && isContextTracked()
      const items = Effect.whileLoop({
        while: () => lane.isBusy || (!mayHaveChildren(fields) && !mustChangeContext() && loop.take(lane)),
        body: () => (fields._fiberRefs === cleanRefs ? body(lane, loop) : cleanThenRun),
        step: (value) => {
          onValue(value, lane)
          loop.succeeded(lane)
        }
      })
      const stint: Effect.Effect<void, never, unknown> = Effect.matchCauseEffect(Effect.interruptible(items), {
        onSuccess: () => (mayHaveChildren(fields) || loop.isOver ? Effect.void : rest),
        onFailure: (cause) => {
          if (lane.isBusy) loop.failed(lane, cause)
          return Cause.isInterrupted(cause) ? Effect.void : stint
        }
      })
      const begin = (): Effect.Effect<void, never, unknown> => {
        loop.arrive(lane)
        return stint
      }
      const park = Effect.async<void>((resume) => {
        const wake = (): void => resume(Effect.void)
        // A fiber resumed within its own turn keeps its context, hence the microtask.
        loop.park(lane, loop.isAsync ? () => void loop.context.run(() => Promise.resolve().then(wake)) : wake)
      })
      const rest = Effect.flatMap(park, begin)
      return begin()
    })
    return Effect.zipRight(FiberRef.set(currentWork, work), serve)
  }
