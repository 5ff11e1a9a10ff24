import { printable } from "../shared/text.js"

const codes = { red: 31, green: 32, yellow: 33, cyan: 36, dim: 2, bold: 1 } as const

/** Whether the stream is a terminal that can redraw a line. */
export const isLive = (stream: NodeJS.WriteStream): boolean => stream.isTTY && process.env.TERM !== "dumb"

/** Styles text for the stream, unless it is no terminal or `NO_COLOR` is set. */
export const paint = (stream: NodeJS.WriteStream, style: keyof typeof codes, text: string): string =>
  isLive(stream) && !process.env.NO_COLOR ? `\u001b[${codes[style]}m${text}\u001b[0m` : text

/** Prints one line about a problem to stderr. */
export const complain = (message: string): void => {
  process.stderr.write(`taskwright: ${printable(message)}\n`)
}

const { write } = process.stdout

/** Writes to stdout even after `reserveStdout`. */
export const writeStdout = (text: string, onDone: (error?: Error | null) => void): void => {
  // Any write to stderr takes a live progress bar out of the way.
  if (process.stdout.isTTY) process.stderr.write("")
  write.call(process.stdout, text, "utf8", onDone)
}

/** Keeps stdout for results: from now on, what a job writes there goes to stderr. */
export const reserveStdout = (): void => {
  process.stdout.write = ((...args: Parameters<typeof write>) => {
    process.stderr.write(...args)
    // A stream that is piped here would wait for the wrong stream to drain.
    return true
  }) as typeof write
}
