// A command line as a job, for `taskwright exec`. It is not among the package's exports.
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { itemSchema } from "./executors/command/job.js"
import type { Template } from "./executors/command/template/template.js"
import * as Input from "./Input.js"

export { commandJob as job } from "./executors/command/job.js"
export { print, type PrintOptions } from "./executors/command/printer.js"
export { toTemplate as parse, type Syntax, type Template } from "./executors/command/template/template.js"

/** The command for each item of the input, or why it has none. Nothing is run, and no journal is opened. */
export const dryRun = (
  template: Template,
  input: Input.Input
): Stream.Stream<Either.Either<string, string>, Input.InputError> =>
  Stream.map(Stream.zipWithIndex(Input.rows(input, itemSchema(template))), ([{ value, line, problem }, index]) =>
    Either.mapLeft(
      problem === undefined ? template.show([{ value, index }]) : Either.left({ message: problem }),
      ({ message }) => `line ${line}: ${message}`
    )
  )
