import * as Effect from "effect/Effect"
import { isForeignEffect } from "../../shared/foreignEffect.js"

/** The error for a value of Effect 4, of which Effect 3 would only say "Not a valid effect". */
export const foreignValue = (kind: "effect" | "Stream" | "Layer"): TypeError =>
  new TypeError(
    `This ${kind} is from Effect 4, and Taskwright runs on Effect 3: make it with effect@3, or run it yourself inside an async function and use taskwright/promise`
  )

/** A user's effect as it is, or a defect in place of one from Effect 4. */
export const ownEffect = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  isForeignEffect(effect as unknown) ? Effect.die(foreignValue("effect")) : effect
