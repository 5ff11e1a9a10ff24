import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { describeError } from "../../shared/describe.js"
import type { Failures } from "./failure.js"
import { pretty } from "./pretty.js"

/** A user's handler of failures. It may fail with anything, since whoever calls it reports that too. */
export type Handler<Failure = Failures, R = never> = (failure: Failure) => Effect.Effect<unknown, unknown, R>

const log: Handler = (failure) => Effect.logError(`Nobody observed ${pretty(failure)}`)

export class CurrentHandler extends Context.Reference<CurrentHandler>()("taskwright/Unobserved", {
  defaultValue: (): Handler => log
}) {}

/** Hands an aggregate to the handler, uninterruptibly. If the handler fails, both are logged. */
export const report = (failure: Failures): Effect.Effect<void> =>
  Effect.flatMap(CurrentHandler, (handler) => handler(failure)).pipe(
    Effect.catchAllCause((cause) =>
      Effect.logError(`The Unobserved handler failed (${describeError(Cause.squash(cause))}) on ${pretty(failure)}`)
    ),
    Effect.asVoid,
    Effect.uninterruptible
  )
