import * as Cause from "effect/Cause"
import * as Runtime from "effect/Runtime"
import { fieldOf } from "../../shared/thrown.js"

// What clients call an abort: fetch, got and the AWS SDK `AbortError`, axios `CanceledError`, OpenAI's and Anthropic's
// `APIUserAbortError`. Whole names only, as `ECONNABORTED` and `TransactionCanceledException` are failures.
const abortNames = /^(API)?(User|Request|Operation)?(Abort(ed)?|Cancel(l?ed|lation)?)(Error|Exception)?$/
const abortCodes = /^(ERR_)?(ABORT_ERR|ABORTED|CANCELL?ED)$/

const deepestCause = 4

const matches = (pattern: RegExp, text: unknown): boolean => typeof text === "string" && pattern.test(text)

const isAbort = (error: unknown, reason: unknown): boolean => {
  if (error === reason) return true
  const name = fieldOf(error, "name")
  const type = fieldOf(error, "constructor")
  return (
    matches(abortNames, name) ||
    matches(abortNames, fieldOf(error, "_tag")) ||
    matches(abortNames, typeof type === "function" && type.name) ||
    matches(abortCodes, fieldOf(error, "code")) ||
    // got answers a signal that has timed out with a TimeoutError of its own.
    (name === "TimeoutError" && fieldOf(reason, "name") === name) ||
    (Runtime.isFiberFailure(error) && Cause.isInterruptedOnly(error[Runtime.FiberFailureCauseId]))
  )
}

/**
 * Whether a rejection is only the answer to our own abort: its reason, a client's own word for it, or an error caused
 * by either. Before the abort, these are failures like any other.
 */
export const answersAbort = (error: unknown, signal: AbortSignal): boolean => {
  if (!signal.aborted) return false
  for (let depth = 0, cause = error; depth <= deepestCause && cause !== undefined; depth++) {
    if (isAbort(cause, signal.reason)) return true
    cause = fieldOf(cause, "cause")
  }
  return false
}
