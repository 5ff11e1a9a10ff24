import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"

/** The error, or cancellation reason, of work that ran out of time. */
export const timedOut = (millis: number): Cause.TimeoutException =>
  new Cause.TimeoutException(`Timed out after ${Duration.format(millis)}`)
