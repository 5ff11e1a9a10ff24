import type { AnyFiber } from "../spawner.js"

// The only private fields of Effect that we read, and we write none. Its public way to learn these things costs ten
// times the rest of an item. Should a release drop a field, each answer falls on the side that is slower and correct.

interface FiberFields {
  readonly _fiberRefs?: unknown
  readonly _children?: ReadonlySet<unknown> | null
}

/** Whether the fiber's FiberRefs are known to be these very ones. */
export const hasRefs = (fiber: AnyFiber, refs: object): boolean => (fiber as FiberFields)._fiberRefs === refs

export const mayHaveChildren = (fiber: AnyFiber): boolean => {
  const children = (fiber as FiberFields)._children
  return children !== null && children?.size !== 0
}
