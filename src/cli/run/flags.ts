import { type Command, InvalidArgumentError, Option } from "commander"
import { duration, wholeNumber } from "../flags.js"
import { addInputFlags, type InputFlags } from "../inputFlags.js"

/** The flags that `run` and `exec` share. */
export interface RunFlags extends InputFlags {
  readonly concurrency?: number
  readonly retries?: number
  readonly timeout?: number
  readonly rate?: { readonly limit: number; readonly per: number }
  readonly maxFailures?: number | `${number}%`
  readonly failFast?: boolean
  readonly journal?: string
  readonly fresh?: boolean
  readonly out?: string
  readonly report?: string
  readonly quiet?: boolean
}

const unitNames: Readonly<Record<string, string>> = {
  sec: "s",
  second: "s",
  min: "m",
  minute: "m",
  hour: "h",
  day: "d"
}

const rate = (text: string): RunFlags["rate"] => {
  const [, count, span, unit = ""] =
    /^(\d*\.?\d+)\/(\d*\.?\d+)?(ms|s|m|h|d|sec|second|min|minute|hour|day)$/.exec(text) ?? []
  if (!(Number(count) > 0 && Number(count) <= 1e9 && Number(span ?? 1) > 0)) {
    throw new InvalidArgumentError("Give a count above zero and a time, like 10/s, 300/m or 5/10s.")
  }
  // A fraction stretches the time instead: 0.5/s is one in two seconds.
  const limit = Math.max(1, Math.floor(Number(count)))
  return { limit, per: (duration(`${Number(span ?? 1)}${unitNames[unit] ?? unit}`) * limit) / Number(count) }
}

const maxFailures = (text: string): RunFlags["maxFailures"] => {
  if (/^\d{1,15}$/.test(text) && Number(text) > 0) return Number(text)
  if (/^\d*\.?\d+%$/.test(text) && parseFloat(text) > 0 && parseFloat(text) <= 100) return text as `${number}%`
  throw new InvalidArgumentError("Give a count of 1 or more, or a share up to 100%, like 20 or 5%.")
}

export const threadCount = (text: string): number => {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 1024) return Number(text)
  throw new InvalidArgumentError("Give a whole number from 1 to 1024.")
}

/** A path. An empty one is most often a shell variable that was not set. */
export const filePath = (text: string): string => {
  if (text === "" || text === "-") throw new InvalidArgumentError("Give the name of a file.")
  return text
}

export const addRunFlags = (command: Command): Command =>
  addInputFlags(
    command
      .option("-j, --concurrency <n>", "the most items running at once", wholeNumber(1))
      .option("--retries <n>", "the most tries after the first", wholeNumber(0))
      .option("--timeout <duration>", "the longest one try may take, like 30s", duration)
      .option("--rate <count/time>", "the most tries to begin in a time, like 10/s", rate)
      .option("--max-failures <n|n%>", "start no more items once this many have failed", maxFailures)
      .addOption(new Option("--fail-fast", "start no more items once one has failed").conflicts("maxFailures"))
      .option("--journal <file>", "where results are recorded (default: .taskwright/<name>.db)", filePath)
      .option("--fresh", "discard the journal, and run every item")
      .option("--out <file>", "write every item's result there as JSON Lines, in input order", filePath)
      .option("--report <file>", "write an HTML page of throughput, latency and failures", filePath)
      .option("-q, --quiet", "show no progress, and a summary only if something went wrong")
  )

/** The flags of `run`. */
export interface JobFlags extends RunFlags {
  readonly threads?: number
  readonly queue?: string
}
