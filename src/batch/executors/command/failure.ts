import * as Data from "effect/Data"
import { maskSecrets } from "../../../shared/secrets.js"
import { endOf, printable } from "../../../shared/text.js"
import type { Ending } from "./launcher.js"
import type { Output } from "./output.js"

/** One item's command did not succeed. */
export class CommandFailed extends Data.TaggedError("CommandFailed")<{
  readonly message: string
  readonly exitCode?: number
  readonly signal?: string
  /** The end of what it wrote there. */
  readonly stderr?: string
  readonly retryable?: false
}> {}

/** The reasons for not starting that another try would not change. */
const lasting: Readonly<Record<string, string>> = {
  ENOENT: "there is no such program, or no interpreter for its #! line",
  EACCES: "it is not executable",
  E2BIG: "its arguments are longer than the system allows"
}

// eslint-disable-next-line no-control-regex
const colours = /\u001b\[[\d;]*m/g

const keptBytes = 2000

/** The end of stderr, to be stored. It is masked before it is cut, since half a credential cannot be recognised. */
const storedEnd = (tail: string): string => {
  const plain = tail.replace(colours, "")
  const masked = maskSecrets(plain)
  const bytes = Buffer.from(masked === plain ? tail : masked)
  return bytes
    .subarray(-keptBytes)
    .toString()
    .replace(/^\ufffd+/, "")
}

/** The last lines of stderr, on one line. */
const lastLines = (stderr: string): string => {
  const lines = stderr.replace(colours, "").split(/[\r\n]/)
  const last = lines.filter((line) => line.trim() !== "").slice(-3)
  const text = last.map((line) => line.trim()).join(" | ")
  return text === "" ? "" : `: ${printable(text.length > 200 ? `…${endOf(text, 200)}` : text)}`
}

/** The failure that an ending stands for, if it is one. */
export const failureOf = (program: string, ending: Ending, output: Output): CommandFailed | undefined => {
  if ("isLost" in ending) return new CommandFailed({ message: "the process that starts the commands was killed" })
  if ("startError" in ending) {
    const reason = lasting[ending.startError]
    const message = `cannot start ${printable(program, 80)}: ${reason ?? ending.startError}`
    return new CommandFailed(reason === undefined ? { message } : { message, retryable: false })
  }
  if ("signal" in ending || ending.exitCode !== 0) {
    const stderr = storedEnd(output.stderr.tail)
    const how = "signal" in ending ? `killed by ${ending.signal}` : `exit code ${ending.exitCode}`
    return new CommandFailed({ message: how + lastLines(stderr), ...ending, stderr })
  }
  const lost = output.stdout.error ?? output.stderr.error
  const fix = "Set TMPDIR to a folder with room."
  return lost && new CommandFailed({ message: `cannot keep its output: ${printable(lost.message)}. ${fix}` })
}
