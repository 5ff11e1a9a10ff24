import type { Command } from "commander"
import { addInputFlags, type InputFlags } from "../inputFlags.js"

/** The flags that were given, as words for another command. */
const givenFlags = (command: Command): Array<string> =>
  command.options.flatMap((option) => {
    const name = option.attributeName()
    if (command.getOptionValueSource(name) !== "cli") return []
    return option.required ? [option.long!, String(command.getOptionValue(name))] : [option.long!]
  })

export const register = (program: Command): void => {
  const command = program
    .command("init")
    .description("write a typed job for the items of a file, to start from")
    .addHelpText("after", "\nExample:\n  taskwright init items.csv")
    .argument("<input>", "the file, folder or glob that the job will run on")
    .argument("[job]", "the .ts file to write, which must not exist", "job.ts")
  addInputFlags(command).action(async (input: string, job: string, flags: InputFlags) => {
    if (!/\.m?ts$/.test(job)) command.error("the job's file must end in .ts, and comes after the input.")
    await (await import("./action.js")).init(input, job, flags, givenFlags(command))
  })
}
