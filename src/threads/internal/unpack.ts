import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import { AggregateFailure } from "../../core/AggregateFailure.js"
import { describeError } from "../../shared/describe.js"
import { define, isObject, tryOr } from "../../shared/thrown.js"
import { isAggregate } from "../../core/kernel.js"
import { NotCloneable } from "./errors.js"
import { builtInErrors, isPlain, type Packed } from "./pack.js"
import type { Raised } from "./protocol.js"

const blankError = (base: string): Error => {
  if (base === "Yieldable") return new Data.Error(undefined as never)
  const error = new Error()
  const type = builtInErrors[base as keyof typeof builtInErrors] as ErrorConstructor | undefined
  return type === undefined ? error : (Object.setPrototypeOf(error, type.prototype) as Error)
}

/** The value that `pack` was given, with its errors made errors again. */
export const unpack = ({ value: root, errors }: Packed): unknown => {
  const restored = new Map<object, object>()
  const restore = (value: unknown): unknown => {
    if (!isObject(value) || !isPlain(value)) return value
    if (restored.has(value)) return restored.get(value)
    const shape = errors.get(value)
    const target = shape === undefined ? value : blankError(shape.base)
    restored.set(value, target)
    for (const [key, field] of Object.entries(value)) define(target, key, restore(field), !shape?.hidden.includes(key))
    return shape !== undefined && isAggregate(target)
      ? tryOr<object>(() => new AggregateFailure(target), target)
      : target
  }
  return restore(root)
}

const errorOf = (raised: Raised): unknown => {
  const value = unpack(raised.value)
  if (raised.kind === "notCloneable") return new NotCloneable({ path: raised.path, cause: value })
  return raised.kind !== "thrown" || value instanceof Error
    ? value
    : new Cause.UnknownException(value, describeError(value))
}

/** What an item of `Steps` that fail with `E` raised. It is empty if the item only did as it was asked and ended. */
export const causeOfRaised = <E>(raised: ReadonlyArray<Raised>): Cause.Cause<E | NotCloneable> => {
  const leaves = raised.map((one) => (one.kind === "defect" ? Cause.die(errorOf(one)) : Cause.fail(errorOf(one) as E)))
  return leaves.length === 0 ? Cause.empty : leaves.reduce((left, right) => Cause.sequential(left, right))
}
