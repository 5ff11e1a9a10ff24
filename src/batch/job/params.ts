import * as Effect from "effect/Effect"
import { hasProperty, isRecord } from "effect/Predicate"
import { BatchError } from "../errors.js"
import type { JobSpec } from "./model.js"
import { decoderOf, describeIssues } from "./schema.js"

/** A run's params, as text. */
export type ParamTexts = Readonly<Record<string, string>>

const parsed = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return text
  }
}

/** The params as the job's schema decodes them. A field that refuses its text is offered that text read as JSON. */
export const decodeParams = (job: JobSpec, texts: ParamTexts = {}): Effect.Effect<unknown, BatchError> => {
  if (job.params === undefined) return Effect.succeed(Object.freeze({ ...texts }))
  const decode = decoderOf(job.params)
  return decode(texts).pipe(
    Effect.catchAll((issues) => {
      const refused = issues.map(({ field }) => field.split(".")[0]!).filter((name) => hasProperty(texts, name))
      return decode({ ...texts, ...Object.fromEntries(refused.map((name) => [name, parsed(texts[name]!)])) })
    }),
    Effect.mapError((issues) => {
      const message = `the params do not fit the job: ${describeIssues(issues)}. Give each as --param name=value.`
      return new BatchError({ reason: "job", message })
    })
  )
}

/** Fails if the params do not fit the job's schema, and warns of one that the schema passes over: it may be misspelt. */
export const checkParams = (job: JobSpec, texts: ParamTexts): Effect.Effect<void, BatchError> =>
  Effect.flatMap(decodeParams(job, texts), (params) => {
    const unused = Object.keys(texts).filter((name) => isRecord(params) && !hasProperty(params, name))
    return unused.length === 0 ? Effect.void : Effect.logWarning(`the job has no param ${unused.join(" or ")}.`)
  })
