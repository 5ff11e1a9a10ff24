import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Input from "../../batch/Input.js"
import { dryRun } from "../../batch/executors/command/dryRun.js"
import { type CommandOptions, commandJob } from "../../batch/executors/command/job.js"
import { print } from "../../batch/executors/command/output.js"
import { printable } from "../../shared/text.js"
import { execute } from "../execute.js"
import { inputOptions } from "../inputFlags.js"
import type { RunFlags } from "../run/flags.js"
import { runBatch } from "../run/session.js"
import { complain } from "../terminal.js"

export interface ExecFlags extends RunFlags, CommandOptions {
  readonly keepOrder?: boolean
  readonly dryRun?: boolean
}

/** `execute` has already reported a failure of stdout, so all that is left is to stop. */
const orStop = Effect.orElse(() => Effect.interrupt)

const showCommands = (command: string, path: string, flags: ExecFlags) => {
  const input = path === "-" ? Input.stdin(inputOptions(flags)) : Input.file(path, inputOptions(flags))
  return Stream.runFoldEffect(Stream.chunks(dryRun(command, input, flags)), 0 as 0 | 1, (code, chunk) => {
    const planned = Chunk.toReadonlyArray(chunk)
    const commands = planned.flatMap((one) => ("command" in one ? [one.command] : []))
    for (const one of planned) if ("problem" in one) complain(one.problem)
    const text = commands.map((line) => `${process.stdout.isTTY ? printable(line) : line}\n`).join("")
    return Effect.as(orStop(print(process.stdout, [text])), commands.length < planned.length ? 1 : code)
  })
}

const runCommands = (command: string, input: string, flags: ExecFlags, stopping: Effect.Effect<void>) =>
  Effect.scoped(
    Effect.flatMap(commandJob(command, process, flags), ({ job, onResult }) =>
      runBatch(job, input, flags, {
        stopping,
        onResult: (result) => orStop(onResult(result)),
        ordered: flags.keepOrder
      })
    )
  )

export const exec = (command: string, input: string, flags: ExecFlags): Promise<never> =>
  flags.dryRun === true
    ? execute(() => showCommands(command, input, flags))
    : execute((stopping) => runCommands(command, input, flags, stopping), { drains: true })
