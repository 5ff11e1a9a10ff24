import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import type { Claim, Gate } from "./gate.js"

interface Call {
  readonly gate: Gate
  readonly claim: Claim
}

/** The limited calls that the current fiber was started under, outermost first. Some may have ended since. */
const enclosingCalls: FiberRef.FiberRef<ReadonlyArray<Call>> = globalValue("taskwright/enclosingCalls", () =>
  FiberRef.unsafeMake<ReadonlyArray<Call>>([], { join: (parent) => parent })
)

const isRunning = (call: Call): boolean => call.claim.state === "running"

const withClaim = <A, E, R>(
  gate: Gate,
  makeClaim: (outer: ReadonlyArray<Call>) => Claim,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.withFiberRuntime<A, E, R>((fiber) => {
      const outer = fiber.getFiberRef(enclosingCalls)
      const claim = makeClaim(outer)
      const work = Effect.flatMap(gate.turnOf(claim), () => {
        gate.begin(claim)
        return effect
      })
      const calls = [...outer.filter(isRunning), { gate, claim }]
      return Effect.flatMap(Effect.exit(Effect.locally(restore(work), enclosingCalls, calls)), (exit) => {
        gate.leave(claim)
        return exit
      })
    })
  )

/** Runs `effect` once the gate admits it. */
export const pass = <A, E, R>(
  gate: Gate,
  key: unknown,
  weight: number,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  withClaim(
    gate,
    (outer) => {
      const isInside = outer.some((call) => call.gate === gate && isRunning(call))
      return gate.enter(key, weight, isInside)
    },
    effect
  )

/** Before a retry inside limited calls: waits for their rates and pauses once more, and spends the rates. */
export const readmit: Effect.Effect<void> = FiberRef.getWith(enclosingCalls, (calls) =>
  Effect.forEach(
    calls,
    (call) => (isRunning(call) ? withClaim(call.gate, () => call.gate.repeat(call.claim), Effect.void) : Effect.void),
    { discard: true }
  )
)
