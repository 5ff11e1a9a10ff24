import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { BatchError } from "../../errors.js"
import type { Input, InputError, Row } from "../../input/model.js"
import { readRows } from "../../input/read.js"
import { type CommandOptions, itemSchema, parseCommand } from "./job.js"
import { TemplateError } from "./placeholder.js"
import type { Template } from "./template.js"

/** What would be run for one item, or why nothing would. */
export type Planned = { readonly command: string } | { readonly problem: string }

const plan = (template: Template, { value, line, problem }: Row, index: number): Planned => {
  if (problem !== undefined) return { problem: `line ${line}: ${problem}` }
  try {
    return { command: template.show(value, index) }
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error
    return { problem: `line ${line}: ${error.message}` }
  }
}

/** The command for each item of the input. Nothing is run, and no journal is opened. */
export const dryRun = (
  command: string,
  input: Input,
  options: CommandOptions
): Stream.Stream<Planned, BatchError | InputError> =>
  Stream.unwrap(
    Effect.map(parseCommand(command, options), (template) =>
      Stream.mapAccum(readRows(input, itemSchema(template)), 0, (index, row) => [index + 1, plan(template, row, index)])
    )
  )
