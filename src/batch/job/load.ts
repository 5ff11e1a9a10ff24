import * as Effect from "effect/Effect"
import { hasProperty } from "effect/Predicate"
import { existsSync } from "node:fs"
import { basename, extname, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { describeError, describeValue } from "../../shared/describe.js"
import { userFrames } from "../../shared/origin.js"
import { loadModule } from "../../shared/loadModule.js"
import { BatchError } from "../errors.js"
import { checkJob } from "./definition.js"
import { isJob, type JobSpec } from "./model.js"

const whyNotLoaded = (path: string, error: unknown): string => {
  if (!existsSync(path) && hasProperty(error, "code")) return "there is no such file."
  const frame = userFrames(hasProperty(error, "stack") && error.stack).find((at) => !at.includes("node_modules"))
  return `${describeError(error).replace(/\s*\\n\s*/g, " ")}${frame === undefined ? "" : ` (at ${frame})`}`
}

/** Loads a job file. Its default export is a job, or a function, which makes a job named after the file. */
export const loadJob = (file: string | URL): Effect.Effect<JobSpec & { readonly file: string }, BatchError> =>
  Effect.gen(function* () {
    const shown = file instanceof URL ? fileURLToPath(file) : file
    const path = resolve(shown)
    const refuse = (why: string, cause?: unknown): BatchError =>
      new BatchError({ reason: "job", message: `cannot load the job ${shown}: ${why}`, cause })
    if (!/^\.[cm]?[jt]sx?$/.test(extname(path))) {
      return yield* refuse("a job is a .ts, .js or .mjs file, and comes before the input.")
    }
    const exports = yield* Effect.tryPromise({
      try: () => loadModule(path),
      catch: (error) => refuse(whyNotLoaded(path, error), error)
    })
    // CommonJS compiled from a module has its default export one level down.
    const exported = hasProperty(exports.default, "default") ? exports.default.default : exports.default
    if (isJob(exported)) return { ...exported, file: path }
    if (typeof exported === "function") {
      const run = exported as JobSpec["run"]
      return { ...checkJob({ name: basename(path, extname(path)), run }), file: path, isNamedAfterFile: true }
    }
    const found =
      exported === undefined ? "it has no default export" : `its default export is ${describeValue(exported)}`
    return yield* refuse(`${found}. Write \`export default async (item) => ...\` or \`export default Job.make(...)\`.`)
  })
