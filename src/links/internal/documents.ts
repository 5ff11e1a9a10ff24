import * as Effect from "effect/Effect"
import { printable } from "../../core/internal/text.js"
import { DecodeError, decodeText } from "../../internal/decode.js"
import type { Files } from "./io.js"
import type { ScanHtml } from "./parse/html.js"
import { scanMarkdown } from "./parse/markdown.js"
import { Outline } from "./parse/outline.js"
import { blockLocator } from "./parse/places.js"

/** A document is parsed whole, in memory. */
export const maxDocumentBytes = 32 * 1024 * 1024
const tooLarge = "it is over the limit of 32 MiB"

export const isMarkdown = (path: string): boolean => /\.(md|markdown|mdown|mkdn?|mdx)$/i.test(path)
export const isHtml = (path: string): boolean => /\.html?$/i.test(path)

export interface Parsed {
  readonly outline: Outline
  readonly lineCount: number
}

/** Fails with why the file cannot be read, as a clause. */
export const readBounded = (files: Files, path: string): Effect.Effect<Uint8Array, string> =>
  files.stat(path).pipe(
    Effect.flatMap(({ size }) => (size > maxDocumentBytes ? Effect.fail({ detail: tooLarge }) : files.read(path))),
    Effect.mapError((fault) => fault.detail)
  )

/** The text with `\n` line ends. Fails with why there is none, as a clause. */
export const textOf = (content: string | Uint8Array, encoding: string | undefined): Effect.Effect<string, string> =>
  Effect.suspend(() => {
    if (content.length > maxDocumentBytes) return Effect.fail(tooLarge)
    try {
      const text = typeof content === "string" ? content.replace(/^\ufeff/, "") : decodeText(content, { encoding })
      return text.includes("\0") ? Effect.fail("it is not text") : Effect.succeed(text.replace(/\r\n?/g, "\n"))
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error
      const line = error.before.split(/\r\n?|\n/).length
      return Effect.fail(`on line ${line}, ${printable(error.message)}. Save it as UTF-8, or name its encoding`)
    }
  })

export const countLines = (text: string): number => text.split("\n").length - (text.endsWith("\n") || !text ? 1 : 0)

const scanPage = (text: string, scanHtml: ScanHtml): Outline => {
  const outline = new Outline()
  const lines = text.split("\n")
  scanHtml(text, { outline, lines, slugsHeadings: false }, blockLocator(lines, 0, text))
  return outline
}

// Many projects have no HTML, and are spared loading its parser.
let scanHtml: ScanHtml = () => {}
const loadHtml = Effect.promise(async () => void ({ scanHtml } = await import("./parse/html.js")))

/** Parses a text as HTML if its name says so, and otherwise as Markdown. */
export const parse = (path: string, text: string): Effect.Effect<Parsed> =>
  Effect.map(/<(?:!--|[a-z][a-z\d-]*[\s/>])/i.test(text) ? loadHtml : Effect.void, () => ({
    outline: (isHtml(path) ? scanPage : scanMarkdown)(text, scanHtml),
    lineCount: countLines(text)
  }))
