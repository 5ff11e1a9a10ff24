import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import iconv from "iconv-lite"
import type { Count } from "../../../core/Monitor.js"
import { makeDecoder } from "../../../shared/decode.js"
import type { DeviceError } from "../../DeviceError.js"
import type { Bytes } from "./bytes.js"

interface Framing {
  readonly delimiter?: string | undefined
  readonly maxLineLength: number
  readonly encoding?: string | undefined
}

/** Rejoins pieces of text into lines, holding no more than one line's limit. */
class Splitter {
  private rest = ""
  private isOverlong = false

  constructor(
    private readonly framing: Framing,
    private readonly count: Count
  ) {}

  get isMidLine(): boolean {
    return this.rest !== "" && !this.isOverlong
  }

  write(text: string): Array<string> {
    const { delimiter, maxLineLength } = this.framing
    // Empty lines are left out, so a CR LF that is split between two pieces needs no care.
    const parts = (this.rest + text).split(delimiter ?? /[\r\n]+/)
    this.rest = parts.pop()!
    const lines = parts.filter((line) => this.accepts(line))
    const unfinishedDelimiter = (delimiter?.length ?? 1) - 1
    if (this.rest.length > maxLineLength + unfinishedDelimiter) {
      if (!this.isOverlong) this.count("tooLong")
      this.isOverlong = true
      this.rest = this.rest.slice(this.rest.length - unfinishedDelimiter)
    }
    return lines
  }

  end(): Array<string> {
    return this.accepts(this.rest) ? [this.rest] : []
  }

  private accepts(line: string): boolean {
    if (this.isOverlong) return (this.isOverlong = false)
    if (line.length > this.framing.maxLineLength) {
      this.count("tooLong")
      return false
    }
    if (line.includes("\ufffd")) this.count("undecodable")
    return line !== ""
  }
}

/** The lines of one connection. */
export const readLines = (bytes: Bytes, framing: Framing, count: Count): Stream.Stream<string, DeviceError> => {
  const { encoding } = framing
  const decoder = bytes.isLive
    ? iconv.getDecoder((encoding ?? "utf-8") as iconv.Encoding)
    : makeDecoder({ encoding, lenient: true })
  const splitter = new Splitter(framing, count)
  const next = bytes.next.pipe(
    Effect.tapError(() => Effect.sync(() => splitter.isMidLine && count("truncated"))),
    Effect.map((chunk) =>
      chunk === undefined
        ? ([Chunk.unsafeFromArray([...splitter.write(decoder.end() ?? ""), ...splitter.end()]), Option.none()] as const)
        : ([Chunk.unsafeFromArray(splitter.write(decoder.write(chunk))), Option.some(undefined)] as const)
    )
  )
  return Stream.paginateChunkEffect(undefined, () => next)
}
