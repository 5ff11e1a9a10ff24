import { type Command, Option } from "commander"
import { addRunFlags, type JobFlags, threadCount } from "./flags.js"

export const register = (program: Command): void => {
  const command = program
    .command("run")
    .description("run a job on every item of a file, skipping those done in an earlier run")
    .argument("<job>", "a .ts, .js or .mjs file whose default export is a function or a Job")
    .argument("<input>", "a CSV, TSV, JSON, JSON Lines or text file, or - for stdin")
  addRunFlags(command)
    .option("--threads <n>", "run the items on this many threads, one at a time on each", threadCount)
    .addOption(
      new Option("--queue <url>", "run the items on this job's workers, through Redis").env("TASKWRIGHT_QUEUE")
    )
    .action(async (job: string, input: string, flags: JobFlags) => (await import("./action.js")).run(job, input, flags))
}
