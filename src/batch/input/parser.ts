import { describeValue } from "../../shared/describe.js"
import { printable } from "../../shared/text.js"
import { DecodeError, type Decoder, makeDecoder } from "../../shared/decode.js"
import { binaryKind, guessFormat } from "./guess.js"
import { JsonReader, jsonLinesReader } from "./json.js"
import { delimiters, findLayout } from "./layout.js"
import { linesReader, nullReader } from "./lines.js"
import { type Input, InputError, type Options, type Row, TypeId } from "./model.js"
import { type Context, countLineEnds, Fault, type Reader, recordLimit } from "./reader.js"
import type { Shape } from "./shape.js"
import { quoteLeftOpen, recordTooLong, tableReader } from "./table.js"

/** What one piece of the input gave. The rows come before the error. */
interface Harvest {
  readonly rows: Array<Row>
  readonly notices: Array<string>
  error?: InputError
}

const nothingToRead: Reader = { write: () => {}, end: () => {} }

/** Bytes in, rows out: decodes the text, holds its start until the format is clear, and feeds that format's reader. */
export class Parser {
  private readonly options: Options
  private readonly decoder: Decoder
  private readonly context: Context
  private harvest: Harvest = { rows: [], notices: [] }
  private reader: Reader | undefined
  private head = ""
  private isFirst = true
  private line = 1
  private endsInCr = false

  constructor(
    private readonly input: Input,
    shape: Shape,
    onColumns?: Context["onColumns"]
  ) {
    this.options = input[TypeId].options
    const notice = (line: number | undefined, message: string): void => {
      this.harvest.notices.push(this.at(line, message))
    }
    this.context = { shape, notice, onColumns, emit: (row) => void this.harvest.rows.push(row) }
    this.decoder = makeDecoder({
      // NUL separators would pass for UTF-16.
      encoding: this.options.encoding ?? (this.options.format === "null" ? "utf-8" : undefined),
      onGuess: () => notice(undefined, "not UTF-8, so read as Windows-1252. If letters look wrong, use --encoding.")
    })
  }

  /** Takes the next bytes, or undefined at the end. After an error it must not be called again. */
  feed(bytes: Uint8Array | undefined): Harvest {
    const harvest: Harvest = (this.harvest = { rows: [], notices: [] })
    const kind = this.isFirst && bytes ? binaryKind(bytes) : undefined
    this.isFirst = false
    if (kind) return { ...harvest, error: new InputError({ message: `${printable(this.input.name)} is ${kind}` }) }
    try {
      this.read(this.decode(bytes), bytes === undefined)
    } catch (error) {
      if (!(error instanceof Fault)) throw error
      harvest.error = new InputError({ message: this.at(error.line, error.message), line: error.line })
    }
    return harvest
  }

  private at(line: number | undefined, message: string): string {
    return `${printable(this.input.name)}${line === undefined ? "" : `, line ${line}`}: ${message}`
  }

  private decode(bytes: Uint8Array | undefined): string {
    try {
      return bytes ? this.decoder.write(bytes) : this.decoder.end()
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error
      this.read(error.before, false)
      throw new Fault(this.line, `${error.message}. Save it as UTF-8, or name its encoding with --encoding.`)
    }
  }

  private countLines(text: string): void {
    if (text === "") return
    this.line += countLineEnds(text) - (this.endsInCr && text.startsWith("\n") ? 1 : 0)
    this.endsInCr = text.endsWith("\r")
  }

  private read(text: string, hasEnded: boolean): void {
    this.countLines(text)
    if (this.reader) this.reader.write(text)
    else {
      this.head += text
      this.reader = this.chooseReader(hasEnded)
      this.reader?.write(this.head)
      if (this.reader) this.head = ""
    }
    if (hasEnded) this.reader!.end()
  }

  private chooseReader(hasEnded: boolean): Reader | undefined {
    const { head, context } = this
    const { delimiter, format: given = delimiter === undefined ? undefined : "csv" } = this.options
    const format = given ?? guessFormat({ head, hasEnded, name: this.input.name, shape: context.shape })
    if (format === "more") return undefined
    if (format === "lines") return linesReader(context)
    if (format === "null") return nullReader(context)
    if (format === "jsonl") return jsonLinesReader(context)
    if (format === "json") return new JsonReader(context)

    const fixed = delimiter ?? (given === "tsv" ? "\t" : undefined)
    const choices = fixed !== undefined ? [fixed] : format === "tsv" ? ["\t", ",", ";"] : delimiters
    const layout = findLayout(head, hasEnded, choices, context.shape)
    if (layout === "more") return undefined
    if (layout === undefined) {
      const line = 1 + countLineEnds(/^\s*/.exec(head)![0])
      if (head.length > recordLimit) throw recordTooLong(line)
      if (head.includes('"')) throw quoteLeftOpen(line)
      return nothingToRead
    }
    if (format === "likelyTable") {
      const names = describeValue(layout.header.cells)
      context.notice(layout.header.line, `taken as a header, ${names}. For plain lines, use --input-format lines.`)
    }
    return tableReader(layout, context)
  }
}
