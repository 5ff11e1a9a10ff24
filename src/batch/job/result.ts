import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { hasProperty, isPromiseLike } from "effect/Predicate"
import { isForeignEffect } from "../../shared/foreignEffect.js"
import { fieldOf } from "../../shared/thrown.js"
import { type ErrorData, refusal, toErrorData } from "./errorData.js"
import { toJson, whyNotJson } from "./json.js"
import { describeIssues, type Parse } from "./schema.js"

const largestResultMiB = 16

const hasMethod = (value: object, name: PropertyKey): boolean =>
  hasProperty(value, name) && typeof value[name] === "function"

const isOpenNodeStream = (value: object): boolean => {
  if (!hasMethod(value, "on") || !(hasMethod(value, "pipe") || hasMethod(value, "write"))) return false
  const stream = value as { destroyed?: boolean; readable?: boolean; writableFinished?: boolean }
  return stream.destroyed !== true && (stream.writableFinished === false || stream.readable === true)
}

/** An SDK's page of a list can be iterated for more, but has its own entries already. */
const isPage = (value: object): boolean => hasMethod(value, "toJSON") || Array.isArray(fieldOf(value, "data"))

/** What to do instead, if the value stands for work that has not happened yet. */
const unfinishedWork = (value: object): string | undefined => {
  // Options, Eithers, Exits and tagged errors are effects too, but are data as well.
  if (Reflect.has(value, "_tag")) return undefined
  if (Effect.isEffect(value) || isForeignEffect(value)) {
    return "an Effect that was never run. Return it directly, with no async, and from one version of Effect."
  }
  if (isPromiseLike(value))
    return "a promise that nothing awaited. Await it, as with Promise.all, and return its value."
  if (isOpenNodeStream(value)) {
    return "a stream that has not finished. Await pipeline or finished from node:stream/promises, and return data."
  }
  if (hasMethod(value, "kill") && fieldOf(value, "exitCode") === null && fieldOf(value, "signalCode") === null) {
    return "a process that is still running. Await its end, and return data."
  }
  const isLazy =
    (hasMethod(value, Symbol.asyncIterator) && !hasMethod(value, "pipe") && !isPage(value)) ||
    (hasMethod(value, "next") && hasMethod(value, Symbol.iterator)) ||
    hasMethod(value, "getWriter") ||
    hasProperty(value, Symbol.for("effect/Stream")) ||
    hasProperty(value, "~effect/Stream")
  return isLazy ? "a generator or stream that nothing has read. Read it to its end, and return the values." : undefined
}

const isPlain = (value: unknown): boolean => Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype

/** The failure that a response of fetch, or of Effect's HttpClient, stands for if it is not ok. */
const failureOfResponse = (value: object): ErrorData | undefined => {
  const status = hasProperty(value, "status") ? value.status : undefined
  if (typeof status !== "number") return undefined
  if (fieldOf(value, "ok") === false && hasMethod(value, "text")) return toErrorData(value)
  if (status < 300 || !hasProperty(value, Symbol.for("@effect/platform/HttpClientResponse"))) return undefined
  return toErrorData({ name: "HttpError", message: `HTTP ${status}`, status, headers: fieldOf(value, "headers") })
}

const unstorable = (why: string): ErrorData => refusal("InvalidResult", `the result cannot be stored: ${why}`)

/** Why a value that a job gave is no success, if it is none. */
const faultOf = (value: unknown, verb: "is" | "holds"): ErrorData | undefined => {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return undefined
  const work = unfinishedWork(value)
  return work === undefined ? failureOfResponse(value) : unstorable(`it ${verb} ${work}`)
}

const faultOfWhole = (value: unknown): ErrorData | undefined => {
  try {
    return faultOf(value, "is")
  } catch (error) {
    return unstorable(whyNotJson(error))
  }
}

/** A job's or a step's value as the JSON text to record. */
export const toStored = (value: unknown): Either.Either<string, ErrorData> => {
  let fault = faultOfWhole(value)
  if (fault !== undefined) return Either.left(fault)
  try {
    // Only in plain data: an object of some class may well keep a promise or a stream for its own use.
    const json = toJson(value, (part, holder) => (fault ??= isPlain(holder) ? faultOf(part, "holds") : undefined))
    const limit = largestResultMiB * 2 ** 20
    if (fault === undefined && (json.length * 3 <= limit || Buffer.byteLength(json) <= limit)) {
      return Either.right(json)
    }
    fault ??= unstorable(`it is over ${largestResultMiB} MiB. Write it to a file, and return the path.`)
  } catch (error) {
    fault ??= unstorable(whyNotJson(error))
  }
  return Either.left(fault)
}

/** The value as its schema encodes it, if there is one. */
export const encoded = (value: unknown, encode: Parse | undefined): Effect.Effect<unknown, ErrorData> => {
  if (encode === undefined) return Effect.succeed(value)
  const fault = faultOfWhole(value)
  if (fault !== undefined) return Effect.fail(fault)
  return Effect.mapError(encode(value), (issues) =>
    refusal("InvalidResult", `the result fails its schema: ${describeIssues(issues)}`, { issues })
  )
}
