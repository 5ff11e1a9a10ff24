// Structured cloning keeps only an error's message, stack and cause, and refuses a whole value for one function in it.
// Threads load this file, so it must not import Effect.
import { types } from "node:util"
import { describeValue } from "../../shared/describe.js"

/** What an error's stand-in needs, beyond its fields, to become an error again. */
export interface ErrorShape {
  /** The built-in class it extends, or "Yieldable" for one of Effect's. */
  readonly base: string
  /** The fields that are not enumerable. */
  readonly hidden: ReadonlyArray<string>
}

/** A value that can always be cloned. Each error in it is replaced by a plain object, which is a key of `errors`. */
export interface Packed {
  readonly value: unknown
  readonly errors: ReadonlyMap<object, ErrorShape>
}

export const builtInErrors = { TypeError, RangeError, SyntaxError, ReferenceError, URIError, EvalError, AggregateError }

const deepest = 100
const effectBrand = Symbol.for("effect/Effect")
/** These are often getters, or live on the prototype. */
const errorKeys = ["name", "message", "stack", "_tag", "code"]

export const isObject = (value: unknown): value is Record<PropertyKey, unknown> =>
  typeof value === "object" && value !== null

export const isEffect = (value: unknown): boolean =>
  (isObject(value) || typeof value === "function") && effectBrand in value

export const isPlain = (value: object): boolean =>
  Array.isArray(value) || [Object.prototype, null].includes(Object.getPrototypeOf(value) as object | null)

/** Sets a field without calling a setter, so that one named `__proto__` stays a field. */
export const define = (target: object, key: string, value: unknown, enumerable: boolean = true): void =>
  void Reflect.defineProperty(target, key, { value, enumerable, writable: true, configurable: true })

export const canClone = (value: unknown): boolean => {
  try {
    structuredClone(value)
    return true
  } catch {
    return false
  }
}

const read = (source: object, key: string): unknown => {
  try {
    return Reflect.get(source, key)
  } catch {
    return "[a getter that throws]"
  }
}

const baseOf = (error: object): string =>
  isEffect(error)
    ? "Yieldable"
    : (Object.entries(builtInErrors).find(([, type]) => error instanceof type)?.[0] ?? "Error")

/** Copies something that was raised. A part that cannot be cloned becomes its description. Never throws. */
export const pack = (root: unknown): Packed => {
  const errors = new Map<object, ErrorShape>()
  const copies = new Map<object, object>()
  const copy = (value: unknown, depth: number): unknown => {
    if (!isObject(value)) return typeof value === "function" || typeof value === "symbol" ? describeValue(value) : value
    if (copies.has(value)) return copies.get(value)
    if (depth > deepest) return "[nested too deeply]"
    const isError = value instanceof Error || types.isNativeError(value)
    if (!isError && !isPlain(value) && canClone(value)) return value
    const fields = Array.isArray(value) ? [] : {}
    copies.set(value, fields)
    const visible = Object.keys(value)
    const hidden = (isError ? [...errorKeys, ...Object.getOwnPropertyNames(value)] : []).filter(
      (key) => !visible.includes(key) && read(value, key) !== undefined
    )
    if (isError) errors.set(fields, { base: baseOf(value), hidden })
    for (const key of [...visible, ...hidden]) define(fields, key, copy(read(value, key), depth + 1))
    return fields
  }
  try {
    return { value: copy(root, 0), errors }
  } catch {
    return { value: describeValue(root), errors: new Map() }
  }
}

const partsOf = (value: object): Array<[string, unknown]> => {
  if (value instanceof Map) return [...value].map(([key, part]) => [`.get(${describeValue(key, 30)})`, part])
  return Object.keys(value).map((key) => [
    /^\d+$/.test(key) ? `[${key}]` : /^[\w$]+$/.test(key) ? `.${key}` : `[${describeValue(key, 30)}]`,
    read(value, key)
  ])
}

/** The path, starting with `name`, to the innermost part of `root` that cannot be cloned. */
export const pathToUncloneable = (name: string, root: unknown): string => {
  const passed = new Set<unknown>()
  let path = name
  for (let value = root; isObject(value) && !types.isProxy(value) && passed.size < 20;) {
    passed.add(value)
    const parts = partsOf(value).filter(([, part]) => !passed.has(part) && !canClone(part))
    // An object may be refused only because it points back at one that holds the function.
    const culprit = parts.find(([, part]) => !isObject(part)) ?? parts[0]
    if (culprit === undefined) break
    path += culprit[0]
    value = culprit[1]
  }
  return path
}
