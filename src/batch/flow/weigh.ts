import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { describeError, describeValue } from "../../shared/describe.js"
import { invalidItem } from "../job/attempt.js"
import { decoderOf, describeIssues } from "../job/schema.js"
import type { ItemResult, WorkItem } from "../job/work.js"
import type { Call, Run } from "./model.js"

type Weigher = (work: WorkItem, use: (call: Call) => Effect.Effect<ItemResult>) => Effect.Effect<ItemResult>

/** Asks the job for an item's weight and service before `use` runs it. An item that has none fails as invalid. */
export const makeWeigher = ({ job, settings }: Run): Weigher => {
  const serviceOf = settings.adaptive?.key
  if (job.weight === undefined && serviceOf === undefined) {
    return (work, use) => use({ work, weight: 1, service: undefined })
  }
  const decode = job.input === undefined ? Effect.succeed : decoderOf(job.input)
  const heaviest = settings.weightRate?.limit ?? Infinity

  return (work, use) => {
    const refuse = (...why: [string, Parameters<typeof invalidItem>[2]?]): Effect.Effect<ItemResult> =>
      Effect.succeed({ status: "failed", attempts: 0, millis: 0, error: invalidItem(work.line, ...why) })
    const asked = Effect.map(decode(work.input), (item) => ({
      weight: job.weight === undefined ? 1 : job.weight(item),
      service: serviceOf && String(serviceOf(item))
    }))
    return Effect.matchCauseEffect(asked, {
      onSuccess: ({ weight, service }) => {
        if (typeof weight !== "number" || !(weight >= 0 && weight <= Number.MAX_SAFE_INTEGER)) {
          return refuse(`the job's weight gave ${describeValue(weight)}, not a number from 0 up`)
        }
        if (weight > heaviest) return refuse(`it weighs ${weight}, and the weight rate allows only ${heaviest}`)
        return use({ work, weight: Math.ceil(weight), service })
      },
      onFailure: (cause) => {
        const [issues] = Cause.failures(cause)
        if (issues !== undefined) return refuse(describeIssues(issues), issues)
        return refuse(`finding its weight or its service threw ${describeError(Cause.squash(cause))}`)
      }
    })
  }
}
