import * as Effect from "effect/Effect"
import * as Tracer from "effect/Tracer"
import { readable } from "../../shared/thrown.js"

const guarded = (tracer: Tracer.Tracer): Tracer.Tracer =>
  Tracer.make({
    span: (...args) => tracer.span(...args),
    context: (step, fiber) => {
      try {
        return tracer.context(step, fiber)
      } catch (thrown) {
        throw readable(thrown)
      }
    }
  })

/**
 * Lets a job's Effect throw any value. Effect looks at what a fiber throws, and if that throws too, as it does for a
 * revoked Proxy, the fiber never ends. A tracer's `context` is the one hook around each step of a fiber.
 */
export const withReadableThrows = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.tracerWith((tracer) => Effect.withTracer(effect, guarded(tracer)))
