import * as Cause from "effect/Cause"
import * as Option from "effect/Option"

/** The error that another try might mend: the first in the cause, unless it holds a defect. */
export const expectedError = <E>(cause: Cause.Cause<E>): Option.Option<E> =>
  Cause.isDie(cause) ? Option.none() : Option.map(Cause.failureOption(cause), Cause.originalError)
