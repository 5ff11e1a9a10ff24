import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Command from "../../batch/Command.js"
import * as Input from "../../batch/Input.js"
import { printable } from "../../shared/text.js"
import { execute } from "../execute.js"
import { inputOptions } from "../inputFlags.js"
import type { RunFlags } from "../run/flags.js"
import { runWithProgress } from "../run/session.js"
import { complain } from "../terminal.js"

export interface ExecFlags extends RunFlags, Command.Syntax, Command.PrintOptions {
  readonly dryRun?: boolean
}

/** `execute` has already reported a failure of stdout, so all that is left is to stop. */
const orStop = Effect.orElse(() => Effect.interrupt)

const showCommands = (template: Command.Template, path: string, flags: ExecFlags) => {
  const input = path === "-" ? Input.stdin(inputOptions(flags)) : Input.file(path, inputOptions(flags))
  return Stream.runFoldEffect(Stream.chunks(Command.dryRun(template, input, flags)), 0 as 0 | 1, (code, chunk) => {
    const [problems, commands] = Arr.separate(chunk)
    problems.forEach(complain)
    const text = commands.map((line) => `${process.stdout.isTTY ? printable(line) : line}\n`).join("")
    return Effect.as(orStop(Command.print(process.stdout, [text])), problems.length > 0 ? 1 : code)
  })
}

const runCommands = (template: Command.Template, input: string, flags: ExecFlags, stopping: Effect.Effect<void>) =>
  Effect.scoped(
    Effect.flatMap(Command.job(template, process, flags), ({ job, onResult }) =>
      runWithProgress(job, input, flags, {
        stopping,
        onResult: (result) => orStop(onResult(result)),
        ordered: flags.keepOrder
      })
    )
  )

export const exec = (command: string, input: string, flags: ExecFlags): Promise<void> =>
  execute(
    (stopping) =>
      Effect.gen(function* () {
        const template = yield* Command.parse(command, flags)
        template.notices.forEach(complain)
        return yield* flags.dryRun
          ? showCommands(template, input, flags)
          : runCommands(template, input, flags, stopping)
      }),
    { drains: !flags.dryRun }
  )
