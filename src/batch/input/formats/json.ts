import { describeValue } from "../../../shared/describe.js"
import { printable } from "../../../shared/text.js"
import type { Context } from "../context.js"
import type { Row } from "../model.js"
import { Fault, isBlank, isRecord, type Reader, recordLimit, tooLong, unreadable } from "../reader.js"
import { isResult, notResults, partOfResult, stillUnreadable, wrapsItem } from "../results.js"
import { fromJson } from "../values/convert.js"
import { parseJson, parseNumbersAsText } from "../values/exactJson.js"
import { misfitRow } from "../values/misfit.js"
import { splitter } from "./lines.js"

/** Past this, JSON.stringify and schemas overflow the stack. */
const depthLimit = 500

const isDeeperThan = (value: unknown, depth: number): boolean =>
  typeof value === "object" &&
  value !== null &&
  (depth === 0 || Object.values(value).some((inner) => isDeeperThan(inner, depth - 1)))

const jsonRow = (json: string, line: number, context: Context): Row | undefined => {
  const { shape, options } = context
  const parsed = parseJson(json)
  if (parsed instanceof SyntaxError) return unreadable(json, line, `not valid JSON: ${printable(parsed.message, 120)}`)
  if (json.length > 2 * depthLimit && isDeeperThan(parsed, depthLimit)) {
    return unreadable(json, line, `nested deeper than the limit of ${depthLimit} levels`)
  }
  if (options.values && !isResult(parsed)) throw notResults(line)
  const result = isResult(parsed) && (options.values || wrapsItem(parsed, shape)) ? parsed : undefined
  const part = result && partOfResult(result.status, line, context)
  if (result && !part) return undefined
  const value = part ? (result![part] ?? null) : parsed
  if (part && isRecord(value) && "$unreadable" in value) return { value, line, problem: stillUnreadable }
  let numbersAsText: unknown
  const spelled = (): unknown => {
    numbersAsText ??= parseNumbersAsText(json)
    return part ? (numbersAsText as Record<string, unknown>)[part] : numbersAsText
  }
  try {
    const shaped = fromJson(value, shape, options, spelled)
    return shaped === value ? { value, line } : { value: shaped, line, cells: value }
  } catch (error) {
    return misfitRow(value, line, error)
  }
}

/** One item for each line that is not blank. A bad line spoils no other. */
export const jsonLinesReader = (context: Context): Reader =>
  splitter((text, line) => {
    // Files joined with `cat` carry their byte-order marks into the middle, and trim drops those too.
    if (!isBlank(text)) context.emit(jsonRow(text.trim(), line, context))
  })

/**
 * One item for each element of an array, or for each of a series of objects, as jq prints them. It only finds where
 * each one ends, so that no more than one is held; JSON.parse reads it.
 */
export class JsonReader implements Reader {
  private place: "start" | "array" | "afterArray" | "series" = "start"
  private line = 1
  private previous = ""
  private count = 0
  /** The line of the element being read, or 0 between elements. */
  private elementLine = 0
  private held = ""
  private depth = 0
  private isInString = false
  private isEscaped = false

  constructor(private readonly context: Context) {}

  write(text: string): void {
    let from = 0
    for (let at = 0; at < text.length; at++) {
      const char = text[at]!
      if (char === "\r" || (char === "\n" && this.previous !== "\r")) {
        if (this.isInString) throw new Fault(this.line, "a JSON string is not closed by the end of its line.")
        this.line++
      }
      this.previous = char
      if (this.elementLine === 0) {
        if (!this.startsElement(char)) continue
        this.elementLine = this.line
        from = at
      }
      if (this.isInString) {
        this.isInString = this.isEscaped || char !== '"'
        this.isEscaped = !this.isEscaped && char === "\\"
      } else if (char === '"') this.isInString = true
      else if (char === "{" || char === "[") this.depth++
      else if (this.depth === 0 && (char === "," || char === "]")) {
        this.finish(text.slice(from, at))
        if (char === "]") this.place = "afterArray"
      } else if (char === "}" || char === "]") {
        if (--this.depth < 0) throw new Fault(this.line, "this } closes nothing.")
        if (this.depth === 0 && this.place === "series") this.finish(text.slice(from, at + 1))
      }
    }
    if (this.elementLine !== 0) this.hold(text.slice(from))
  }

  end(): void {
    if (this.elementLine !== 0 || this.place === "array") {
      throw new Fault(this.elementLine || this.line, "the JSON ends before it is closed. Is the file cut short?")
    }
    if (this.place === "series" && this.count === 1) {
      this.context.notice(1, "the JSON is one object, so it is one item. Several items go in an array at the top.")
    }
  }

  private startsElement(char: string): boolean {
    if (char <= " " && isBlank(char)) return false
    if (this.place === "array") {
      if (char === ",") throw new Fault(this.line, "there is no item before this comma.")
      if (char === "]") this.place = "afterArray"
      return char !== "]"
    }
    if (this.place === "afterArray") {
      throw new Fault(this.line, "there is more after the JSON array. For one item a line, use --input-format jsonl.")
    }
    if (char === "{") this.place = "series"
    else if (char === "[" && this.place === "start") this.place = "array"
    else throw new Fault(this.line, `expected JSON, starting with [ or {, but found ${describeValue(char)}.`)
    return char === "{"
  }

  private hold(text: string): void {
    this.held += text
    if (this.held.length > recordLimit) throw tooLong(this.elementLine, "The items must be in an array at the top.")
  }

  private finish(tail: string): void {
    this.hold(tail)
    this.context.emit(jsonRow(this.held.trimEnd(), this.elementLine, this.context))
    this.held = ""
    this.elementLine = 0
    this.count++
  }
}
