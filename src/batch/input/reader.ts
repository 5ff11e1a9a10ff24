import { counted } from "../../shared/text.js"
import type { Row } from "./model.js"

/** The most characters that one record may have. */
export const recordLimit = 1024 * 1024

/** Cuts text into rows as it arrives. Both methods throw `Fault`. */
export interface Reader {
  write(text: string): void
  end(): void
}

/** Reading cannot go on. Thrown by the code that parses, and turned into an `InputError` by its `Context`. */
export class Fault extends Error {
  constructor(
    readonly line: number | undefined,
    message: string
  ) {
    super(message)
  }
}

export const tooLong = (line: number, hint: string): Fault =>
  new Fault(line, `the record is longer than the limit of ${counted(recordLimit, "character")}. ${hint}`)

/** A record that could not be taken apart. Its value is marked, so that it fails again if it is exported and fed back. */
export const unreadable = (text: string, line: number, problem: string): Row => ({
  value: { $unreadable: text },
  line,
  problem
})

export const lineEnds = /\r\n|\n|\r/g

export const countLineEnds = (text: string): number => {
  let count = 0
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++
  for (let at = text.indexOf("\r"); at >= 0; at = text.indexOf("\r", at + 1)) if (text[at + 1] !== "\n") count++
  return count
}

/** The length of the whole lines that `text` starts with. A CR at the very end may be half of a CRLF, so it waits. */
export const wholeLinesLength = (text: string): number => {
  const length = 1 + text.lastIndexOf("\n")
  return length + 1 + text.slice(length, -1).lastIndexOf("\r")
}

export const isBlank = (text: string): boolean => text.trim() === ""

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value)

/** Sets a key that came from a file, where `__proto__` is a name like any other. */
export const setField = (record: Record<string, unknown>, name: string, value: unknown): void => {
  if (name !== "__proto__") record[name] = value
  else Object.defineProperty(record, name, { value, enumerable: true, writable: true, configurable: true })
}
