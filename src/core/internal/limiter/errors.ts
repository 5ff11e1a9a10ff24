import * as Data from "effect/Data"
import { describeValue } from "../../../shared/describe.js"

const aCall = (key: unknown): string => (key === undefined ? "A call" : `A call with key ${describeValue(key)}`)

/** The defect of a call that can never start, since the calls that hold the slots are waiting for calls like it. */
export class LimiterReentered extends Data.TaggedError("LimiterReentered")<{ readonly key: unknown }> {
  override get message(): string {
    return `${aCall(this.key)} re-entered a limiter that is full, and would wait for ever: limit only the innermost calls, or give each level its own limiter`
  }
}

/** The error of a call that was not run, because `maxWaiting` calls were waiting already. */
export class LimiterFull extends Data.TaggedError("LimiterFull")<{
  readonly key: unknown
  readonly maxWaiting: number
}> {
  override get message(): string {
    return `${aCall(this.key)} was refused: the limiter is busy, and its queue is full (maxWaiting: ${this.maxWaiting})`
  }
}
