import type { Env, Token } from "markdown-it"
import type { ScanHtml } from "./html.js"
import { Outline } from "./outline.js"
import { parseBlocks, parseInline } from "./parser.js"
import { blockLocator, type Locate, rowLocator } from "./places.js"

const mayHoldLink = /[[<]|:\/\/|www\./i
const textTokens = new Set(["text", "text_special", "code_inline", "bare_url"])

/** How many lines of YAML or TOML the document begins with. A rule followed by prose is none. */
const frontMatterLength = (lines: ReadonlyArray<string>): number => {
  const fence = lines[0]!.trimEnd()
  if (fence !== "---" && fence !== "+++") return 0
  const end = lines.findIndex((line, index) => index > 0 && [fence, "..."].includes(line.trimEnd()))
  const first = lines.slice(1, Math.max(end, 0)).find((line) => !/^\s*(#|$)/.test(line)) ?? ""
  return end > 0 && (fence === "+++" || /^\s*["']?[\p{L}_$][\p{L}\p{N}_$. -]*["']?:(\s|$)/u.test(first)) ? end + 1 : 0
}

class Scan {
  readonly outline = new Outline()
  private readonly env: Env = {}
  private readonly definitionLines = new Map<unknown, number>()

  constructor(
    private readonly lines: ReadonlyArray<string>,
    private readonly scanHtml: ScanHtml
  ) {}

  blocks(text: string): void {
    const { lines, outline } = this
    const tokens = parseBlocks(text, this.env)
    // Backwards, since the first definition of a label is the one that counts.
    for (const { meta, map } of tokens.filter((token) => token.type === "reference_definition").reverse()) {
      this.definitionLines.set(meta?.label, map![0] + 1)
    }
    let locateCell: ((content: string) => Locate) | undefined
    tokens.forEach(({ type, map, content }, index) => {
      if (type === "tr_open") locateCell = rowLocator(lines, map![0])
      else if (type === "html_block") {
        this.scanHtml(content, { outline, lines, slugsHeadings: true }, blockLocator(lines, map![0], content))
      } else if (type === "inline") {
        const locate = map === null ? locateCell!(content) : blockLocator(lines, map[0], content)
        const isHeading = tokens[index - 1]!.type === "heading_open"
        if (!isHeading && !mayHoldLink.test(content)) return
        const children = this.inline(content, locate)
        if (isHeading) outline.addHeading(children.map((one) => (textTokens.has(one.type) ? one.content : "")).join(""))
      }
    })
  }

  private inline(content: string, locate: Locate): ReadonlyArray<Token> {
    const { lines, outline } = this
    const tokens = parseInline(content, this.env)
    let isInCode = false
    for (const token of tokens) {
      const { type, offset } = token
      if (type === "link_open" || type === "image" || (type === "bare_url" && !isInCode)) {
        const start = type === "link_open" && token.markup !== "autolink" ? offset - 1 : offset
        const found = { ...locate(start), url: String(token.attrs![0]![1]) }
        const definitionLine = this.definitionLines.get(token.meta?.label)
        outline.links.push(definitionLine === undefined ? found : { ...found, definitionLine })
      } else if (type === "undefined_reference" && !isInCode) {
        const start = content[offset - 1] === "!" ? offset - 1 : offset
        outline.links.push({ ...locate(start), url: `[${token.info}]`, isUndefined: true })
      } else if (type === "html_inline") {
        if (/^<\/?code[\s>]/i.test(token.content)) isInCode = token.content[1] !== "/"
        this.scanHtml(token.content, { outline, lines, slugsHeadings: false }, (inner) => locate(offset + inner))
      }
    }
    return tokens
  }
}

/** Outlines a Markdown text with `\n` line ends. */
export const scanMarkdown = (text: string, scanHtml: ScanHtml): Outline => {
  const lines = text.split("\n")
  const skipped = frontMatterLength(lines)
  const scan = new Scan(lines, scanHtml)
  scan.blocks(skipped === 0 ? text : "\n".repeat(skipped) + lines.slice(skipped).join("\n"))
  return scan.outline
}
