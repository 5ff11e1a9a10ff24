import type { Command } from "commander"
import { filePath } from "../run/flags.js"

export const register = (program: Command): void => {
  program
    .command("status")
    .description("show a batch's counts, rate and failures by cause, also while it runs")
    .addHelpText("after", "\nExample:\n  taskwright status --report report.html")
    .argument("[journal]", "a journal or a job's name (default: the latest in .taskwright)")
    .option("--json", "print one JSON object")
    .option("--report <file>", "also write an HTML page of throughput, latency and failures", filePath)
    .action(async (journal: string | undefined, flags: { json?: boolean; report?: string }) =>
      (await import("./action.js")).status(journal, flags)
    )
}
