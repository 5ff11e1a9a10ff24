// A command line as a job, for `taskwright exec`. It is not among the package's exports.
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { type CommandOptions, itemSchema } from "./executors/command/job.js"
import type { TemplateError } from "./executors/command/placeholder.js"
import { toTemplate } from "./executors/command/template.js"
import * as Input from "./Input.js"

export { commandJob as job, type CommandOptions as Options } from "./executors/command/job.js"
export { print } from "./executors/command/output.js"

/** The command for each item of the input, or why it has none. Nothing is run, and no journal is opened. */
export const dryRun = (
  command: string,
  input: Input.Input,
  options: CommandOptions
): Stream.Stream<Either.Either<string, string>, TemplateError | Input.InputError> =>
  Stream.flatMap(toTemplate(command, options.shell === true), (template) =>
    Stream.map(Stream.zipWithIndex(Input.rows(input, itemSchema(template))), ([{ value, line, problem }, index]) =>
      Either.mapLeft(
        problem === undefined ? template.show(value, index) : Either.left({ message: problem }),
        ({ message }) => `line ${line}: ${message}`
      )
    )
  )
