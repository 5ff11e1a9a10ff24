import { type Command, InvalidArgumentError, Option } from "commander"
import type * as Input from "../batch/Input.js"
import { complain } from "./terminal.js"

export interface InputFlags {
  readonly inputFormat?: Input.Format
  readonly delimiter?: string
  readonly encoding?: string
  readonly null?: boolean
}

const delimiter = (text: string): string => {
  const char = text === "tab" || text === "\\t" ? "\t" : text
  if (!/^[^"\r\n]$/u.test(char)) throw new InvalidArgumentError("Give one character, like ';', or the word tab.")
  return char
}

/** Adds the flags that say how the input is read. */
export const addInputFlags = (command: Command): Command =>
  command
    .addOption(
      new Option("--input-format <format>", "how the input is cut into items (default: guessed)").choices([
        "csv",
        "tsv",
        "json",
        "jsonl",
        "lines"
      ])
    )
    .option("--delimiter <char>", "the character between cells, or tab (default: guessed)", delimiter)
    .option("--encoding <name>", "the input's encoding, like windows-1250 (default: guessed)")
    .addOption(
      new Option("-0, --null", "items end in a NUL byte, as from find -print0").conflicts(["inputFormat", "delimiter"])
    )

/** The flags as options for `Input.file` and `Input.stdin`. */
export const inputOptions = (flags: InputFlags): Input.Options => ({
  format: flags.null ? "null" : flags.inputFormat,
  delimiter: flags.delimiter,
  encoding: flags.encoding,
  onNotice: complain
})
