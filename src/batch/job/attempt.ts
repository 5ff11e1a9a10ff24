import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { hasProperty } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import { AsyncContext, withSpawner } from "../../core/kernel.js"
import * as Policy from "../../core/Policy.js"
import type { BatchError } from "../errors.js"
import type { JobSpec } from "./model.js"
import { call, type CallSite } from "./call.js"
import { causeToErrorData, type ErrorData, refusal } from "./errorData.js"
import { toJson, whyNotJson } from "./json.js"
import type { Attempt } from "./work.js"
import { decoderOf, describeIssues, encoderOf, type Issue } from "./schema.js"
import { buildServices } from "./services.js"

type AnyEffect = Effect.Effect<unknown, unknown, unknown>

const largestResultMiB = 16

/** The failure of an item that cannot be run. */
export const invalidItem = (line: number | undefined, why: string, issues?: ReadonlyArray<Issue>): ErrorData =>
  refusal("InvalidItem", line === undefined ? why : `line ${line}: ${why}`, { line, issues })

const unstorable = (why: string): Effect.Effect<never, ErrorData> =>
  Effect.fail(refusal("InvalidResult", `the result cannot be stored: ${why}`))

/** Options, Eithers, Exits and tagged errors are effects too, but are data as well. */
const isUnrunEffect = (value: unknown): boolean => Effect.isEffect(value) && !hasProperty(value, "_tag")

const store = (value: unknown): Effect.Effect<string, ErrorData> => {
  try {
    if (isUnrunEffect(value))
      return unstorable("it is an Effect that was never run. Return it directly, with no async.")
    const json = toJson(value)
    const limit = largestResultMiB * 2 ** 20
    if (json.length * 3 <= limit || Buffer.byteLength(json) <= limit) return Effect.succeed(json)
    return unstorable(`it is over ${largestResultMiB} MiB. Write it to a file, and return the path.`)
  } catch (error) {
    return unstorable(whyNotJson(error))
  }
}

const asData = (cause: Cause.Cause<unknown>): Effect.Effect<never, ErrorData> => {
  const error = causeToErrorData(cause)
  return error === undefined ? Effect.failCause(cause as Cause.Cause<never>) : Effect.fail(error)
}

/**
 * Builds the job's layer and gives the function that tries one item here. The job's code sees the AsyncLocalStorage
 * values of `caller`.
 */
export const makeAttempt = (
  job: JobSpec,
  caller: AsyncContext = new AsyncContext()
): Effect.Effect<Attempt, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const provide = yield* buildServices(job)
    const site: CallSite = { caller, provide, spawner: yield* withSpawner(Effect.succeed) }
    const decode = job.input && decoderOf(job.input)
    const encode = job.output && encoderOf(job.output)
    let timeout: { readonly millis: number; readonly apply: (effect: AnyEffect) => AnyEffect } | undefined

    const finish = (value: unknown): Effect.Effect<string, ErrorData, unknown> =>
      encode === undefined
        ? store(value)
        : Effect.matchEffect(provide(encode(value)), {
            onSuccess: store,
            onFailure: (issues) =>
              Effect.fail(
                refusal("InvalidResult", `the result fails its schema: ${describeIssues(issues)}`, { issues })
              )
          }).pipe(Effect.catchAllCause(asData))

    const afterCall = { onSuccess: finish, onFailure: asData }

    return (work, attempt, millis) => {
      if (millis !== undefined && timeout?.millis !== millis) timeout = { millis, apply: Policy.timeout(millis) }
      const called =
        decode === undefined
          ? call(job, site, work, work.input, attempt)
          : Effect.matchEffect(provide(decode(work.input)), {
              onSuccess: (item) => call(job, site, work, item, attempt),
              onFailure: (issues) => Effect.fail(invalidItem(work.line, describeIssues(issues), issues))
            })
      const timed = millis === undefined ? called : timeout!.apply(called)
      return Effect.matchCauseEffect(timed, afterCall) as Effect.Effect<string, ErrorData>
    }
  })
