import { type Command, InvalidArgumentError, Option } from "commander"
import { addEnvFileFlag } from "../envFile.js"
import { duration, wholeNumber } from "../flags.js"
import { threadCount } from "../run/flags.js"
import type { WorkerFlags } from "./action.js"

const lockDuration = (text: string): number => {
  const millis = duration(text)
  if (millis < 500 || millis > 86_400_000) throw new InvalidArgumentError("Give a duration from 500ms to 1d.")
  return millis
}

export const register = (program: Command): void => {
  addEnvFileFlag(program.command("worker"))
    .description("run the items that `taskwright run --queue` sends for a job, until stopped")
    .addHelpText("after", "\nExample:\n  taskwright worker job.ts --queue redis://localhost -j 8")
    .argument("<job>", "the job file, as for run")
    .addOption(
      new Option("--queue <url>", "redis://[user:password@]host[:port][/database], or rediss://").env(
        "TASKWRIGHT_QUEUE"
      )
    )
    .option("-j, --concurrency <n>", "the most items running at once in this worker", wholeNumber(1))
    .option("--threads <n>", "run the items on this many threads, one at a time on each", threadCount)
    .option(
      "--lock-duration <duration>",
      "how long it may be silent before others get its items (default: 30s)",
      lockDuration
    )
    .option("-q, --quiet", "print only warnings and errors")
    .action(async (job: string, flags: WorkerFlags) => (await import("./action.js")).worker(job, flags))
}
