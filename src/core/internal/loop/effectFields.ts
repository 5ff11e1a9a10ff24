import type * as Effect from "effect/Effect"
import type { AnyFiber } from "../spawner.js"

// The only private fields of Effect that we read, and we write none. Its public way to learn these things costs ten
// times the rest of an item. Should a release drop a field, each answer falls on the side that is slower and correct.

interface FiberFields {
  readonly _fiberRefs?: unknown
  readonly _children?: ReadonlySet<unknown> | null
}

interface EffectFields {
  readonly _op?: unknown
  readonly effect_instruction_i0?: unknown
}

/** Whether the fiber's FiberRefs are known to be these very ones. */
export const hasRefs = (fiber: AnyFiber, refs: object): boolean => (fiber as FiberFields)._fiberRefs === refs

export const mayHaveChildren = (fiber: AnyFiber): boolean => {
  const children = (fiber as FiberFields)._children
  return children !== null && children?.size !== 0
}

/** The function inside an `Effect.sync`, or undefined for any other effect. */
export const thunkOf = <A>(effect: Effect.Effect<A, unknown, unknown>): (() => A) | undefined => {
  const fields = effect as EffectFields | undefined
  const thunk = fields?._op === "Sync" ? fields.effect_instruction_i0 : undefined
  return typeof thunk === "function" ? (thunk as () => A) : undefined
}
