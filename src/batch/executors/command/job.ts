import type { StandardSchemaV1 } from "@standard-schema/spec"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { hash } from "node:crypto"
import { availableParallelism } from "node:os"
import { basename } from "node:path"
import { printable } from "../../../shared/text.js"
import * as Job from "../../Job.js"
import { BatchError } from "../../errors.js"
import { isRecord } from "../../input/reader.js"
import { ShapeId } from "../../input/shape.js"
import type { JobSpec } from "../../job/model.js"
import type { Result } from "../../flow/options.js"
import { type CommandFailed, failureOf } from "./failure.js"
import { findProgram } from "./findProgram.js"
import { openLauncher } from "./launcher.js"
import { Output, type Terminal } from "./output.js"
import { itemText, type TemplateError } from "./placeholder.js"
import { runProcess } from "./process.js"
import { type Template, toTemplate } from "./template.js"

export interface CommandOptions {
  readonly shell?: boolean | undefined
  /** Whether each line of output starts with its item. */
  readonly tag?: boolean | undefined
}

/** A command as a job, with the `onResult` that prints each item's output and fails if stdout does. */
export interface CommandJob {
  readonly job: Job.Job<unknown, { readonly exitCode: 0 }, CommandFailed, never>
  readonly onResult: (result: Result<unknown, unknown, CommandFailed>) => Effect.Effect<void, Error>
}

const refuse = (message: string): Effect.Effect<never, BatchError> =>
  Effect.fail(new BatchError({ reason: "job", message }))

/** Tells the reader which columns to find, and passes the items that the template can be filled in for. */
export const itemSchema = (template: Template): StandardSchemaV1 & { readonly [ShapeId]: unknown } => ({
  [ShapeId]: template.shape,
  "~standard": {
    version: 1,
    vendor: "taskwright",
    validate: (value) =>
      Either.match(template.argv(value, 0), {
        onRight: () => ({ value }),
        onLeft: ({ message }) => ({ issues: [{ message }] })
      })
  }
})

const tagOf = (item: unknown): string =>
  printable((isRecord(item) ? Object.values(item) : [item]).map(itemText).join(" "))

/** The command's text is the job's identity: another text gets another journal, or is refused by this one. */
const identityOf = (command: string, { shell }: CommandOptions): { name: string; version: string } => {
  const version = shell === true ? `--shell ${command}` : command
  const program = basename(/[\w./-]+/.exec(command)?.[0] ?? "").slice(0, 24) || "command"
  return { name: `exec-${program}-${hash("sha256", version).slice(0, 12)}`, version }
}

/** Makes the job that runs `command` for each item. When the scope closes, every process that it began has ended. */
export const commandJob = (
  command: string,
  terminal: Terminal,
  options: CommandOptions
): Effect.Effect<CommandJob, BatchError | TemplateError, Scope.Scope> =>
  Effect.gen(function* () {
    if (process.platform === "win32") return yield* refuse("exec needs process groups, which Windows lacks. Use WSL.")
    const template = yield* toTemplate(command, options.shell === true)
    if (template.program !== undefined && findProgram(template.program) === undefined) {
      const fix = template.program.includes("/") ? "Check its path and its mode." : "Check the PATH, or add --shell."
      return yield* refuse(`there is no program "${printable(template.program, 80)}" that can be run. ${fix}`)
    }
    const launcher = yield* openLauncher
    const budget = { used: 0 }
    /** By index, the output of each item's latest attempt, until it is printed. */
    const outputs = new Map<number, Output>()
    yield* Effect.addFinalizer(() => Effect.sync(() => outputs.forEach((output) => output.discard())))

    const run = (item: unknown, { index, attempt, key }: Job.ItemContext) =>
      Effect.flatMap(Effect.orDie(template.argv(item, index)), (argv) => {
        const env = { TASKWRIGHT_KEY: key, TASKWRIGHT_ATTEMPT: String(attempt) }
        const output = new Output(budget)
        outputs.get(index)?.discard()
        outputs.set(index, output)
        return Effect.flatMap(runProcess(launcher, { argv, env }, output), (ending) => {
          const failure = failureOf(argv[0]!, ending, output)
          return failure ? Effect.fail(failure) : Effect.succeed({ exitCode: 0 })
        })
      })

    const onResult: CommandJob["onResult"] = ({ index, item, status }) => {
      const output = outputs.get(index)
      if (output === undefined) return Effect.void
      outputs.delete(index)
      // An interrupted command runs again, and would then have printed twice.
      const printed =
        status === "interrupted" ? Effect.void : output.print(terminal, options.tag ? tagOf(item) : undefined)
      return Effect.ensuring(
        printed,
        Effect.sync(() => output.discard())
      )
    }

    const definition = { input: itemSchema(template), concurrency: availableParallelism(), run }
    const job = { ...Job.make({ ...identityOf(command, options), ...definition }), isSelfContained: true }
    return { job: job satisfies Pick<JobSpec, "isSelfContained"> as CommandJob["job"], onResult }
  })
