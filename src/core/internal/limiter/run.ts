import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import type { Permit, Admission } from "./admission.js"

interface Call {
  readonly admission: Admission
  readonly permit: Permit
}

/** The limited calls that the current fiber was started under, outermost first. Some may have ended since. */
const enclosingCalls: FiberRef.FiberRef<ReadonlyArray<Call>> = globalValue("taskwright/enclosingCalls", () =>
  FiberRef.unsafeMake<ReadonlyArray<Call>>([], { join: (parent) => parent })
)

const isRunning = (call: Call): boolean => call.permit.state === "running"

const withPermit = <A, E, R>(
  admission: Admission,
  makePermit: (outer: ReadonlyArray<Call>) => Permit,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.withFiberRuntime<A, E, R>((fiber) => {
      const outer = fiber.getFiberRef(enclosingCalls)
      const permit = makePermit(outer)
      const work = Effect.flatMap(admission.turnOf(permit), () => {
        admission.begin(permit)
        return effect
      })
      const calls = [...outer.filter(isRunning), { admission, permit }]
      return Effect.flatMap(Effect.exit(Effect.locally(restore(work), enclosingCalls, calls)), (exit) => {
        admission.leave(permit)
        return exit
      })
    })
  )

/** Runs `effect` once the admission admits it. */
export const runLimited = <A, E, R>(
  admission: Admission,
  key: unknown,
  weight: number,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  withPermit(
    admission,
    (outer) => {
      const isInside = outer.some((call) => call.admission === admission && isRunning(call))
      return admission.enter(key, weight, isInside)
    },
    effect
  )

/** Before a retry inside limited calls: waits for their rates and pauses once more, and spends the rates. */
export const readmit: Effect.Effect<void> = FiberRef.getWith(enclosingCalls, (calls) =>
  Effect.forEach(
    calls,
    (call) =>
      isRunning(call) ? withPermit(call.admission, () => call.admission.repeat(call.permit), Effect.void) : Effect.void,
    { discard: true }
  )
)
