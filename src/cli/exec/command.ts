import type { Command } from "commander"
import { addRunFlags } from "../run/flags.js"
import type { ExecFlags } from "./action.js"

const placeholders = `
Placeholders, for the item docs/a.tar.gz:
  {}     docs/a.tar.gz    {/}    a.tar.gz    {//}    docs
  {.}    docs/a.tar       {/.}   a.tar       {#}     its number, from 1
  {name} a column of a CSV or JSON item. With no placeholder, the item is appended.

Example:
  taskwright exec -j8 'gzip -k {}' files.txt`

export const register = (program: Command): void => {
  const command = program
    .command("exec")
    .description("run a command for every item of a file, skipping those done in an earlier run")
    .argument("<command>", "the whole command in quotes, with placeholders for the item")
    .argument("[input]", "a text, CSV, TSV, JSON or JSON Lines file, or - for stdin (default: stdin)")
    .option("--shell", "run the command with /bin/sh, for pipes, redirections and variables")
    .option("-k, --keep-order", "print the commands' output in input order")
    .option("--tag", "start each line of output with its item and a tab")
    .option("--dry-run", "print the commands, and run nothing")
    .allowExcessArguments()
    .addHelpText("after", placeholders)
  addRunFlags(command).action(async (text: string, input: string | undefined, flags: ExecFlags) => {
    if (command.args.length > 2 || input === "{}") {
      command.error("put the whole command in quotes, before one input: taskwright exec 'gzip -k {}' files.txt")
    }
    if (input === undefined && process.stdin.isTTY) {
      command.error("no input. Name a file, pipe the items in, or give - to type them.")
    }
    await (await import("./action.js")).exec(text, input ?? "-", flags)
  })
}
