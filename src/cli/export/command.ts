import { type Command, Option } from "commander"

export const register = (program: Command): void => {
  program
    .command("export")
    .description("print a batch's results in input order, in a form that can be read back as input")
    .argument("[journal]", "a journal or a job's name (default: the latest in .taskwright)")
    .option("--failed", "only the items that failed")
    .option("--all", "also the items that the last input did not have")
    .addOption(new Option("--format <format>", "how to print them").choices(["jsonl", "csv"]).default("jsonl"))
    .action(async (journal: string | undefined, flags: { failed?: boolean; all?: boolean; format: "jsonl" | "csv" }) =>
      (await import("./action.js")).exportResults(journal, flags)
    )
}
