// Fibers know which limited calls and single flights they run inside. This carries that through async code.
import type { AsyncLocalStorage } from "node:async_hooks"
import * as Effect from "effect/Effect"
import type * as FiberRef from "effect/FiberRef"
import { AsyncContext, enclosingCalls, enclosingFlights } from "../../core/kernel.js"
import { type Body, call, type Rejection } from "./call.js"
import { type CallOptions, runGuarded } from "./run.js"

type ValueOf<Ref> = Ref extends FiberRef.FiberRef<infer A> ? A : never

interface Nesting {
  readonly calls: ValueOf<typeof enclosingCalls>
  readonly flights: ValueOf<typeof enclosingFlights>
}

/** Made at first use, and never in a browser. */
let storage: AsyncLocalStorage<Nesting> | undefined

const isActive = ({ calls, flights }: Nesting): boolean =>
  calls.some(({ call }) => call.isRunning) || flights.some(({ ended }) => !ended.isDone)

/** Its frame is in the async stack trace of all that `body` awaits. */
const awaitNestedBody = async <A>(body: Body<A>, signal: AbortSignal): Promise<A> => await body(signal)

/** Whether the enclosing body awaits the caller. False also where the engine cannot follow the promises. */
const isAwaitedByBody = async (): Promise<boolean> => {
  // Two ticks, in which the callers return and their promises are linked.
  await Promise.resolve().then()
  const limit = Error.stackTraceLimit
  Error.stackTraceLimit = 50
  const { stack } = new Error()
  Error.stackTraceLimit = limit
  return String(stack).includes(` ${awaitNestedBody.name} (`)
}

/** `call`, for a body whose own calls of `runNested` should know what they run inside. */
export const callNested = <A>(body: Body<A>, options: Parameters<typeof call>[1]): Effect.Effect<A, Rejection> => {
  const context = new AsyncContext()
  return Effect.withFiberRuntime((fiber) => {
    const nesting = { calls: fiber.getFiberRef(enclosingCalls), flights: fiber.getFiberRef(enclosingFlights) }
    const hooks = isActive(nesting) ? globalThis.process?.getBuiltinModule?.("node:async_hooks") : undefined
    if (hooks === undefined) return call(body, options, context)
    const stores = (storage ??= new hooks.AsyncLocalStorage())
    return call((signal) => stores.run(nesting, () => awaitNestedBody(body, signal)), options, context)
  })
}

/** `runGuarded`, inside the limited calls and single flights that the calling code runs inside. */
export const runNested = async <A, E>(options: CallOptions, effect: Effect.Effect<A, E>): Promise<A> => {
  const nesting = storage?.getStore()
  if (nesting === undefined || !isActive(nesting)) return runGuarded(options, effect)
  const mark = (await isAwaitedByBody()) ? {} : { isDetached: true }
  const calls = nesting.calls.map((enclosing) => ({ ...enclosing, ...mark }))
  const flights = nesting.flights.map((enclosing) => ({ ...enclosing, ...mark }))
  return runGuarded(options, Effect.locally(Effect.locally(effect, enclosingCalls, calls), enclosingFlights, flights))
}
