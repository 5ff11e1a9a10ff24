import MarkdownIt, { type Env, type StateInline, type Token } from "markdown-it"
import footnote from "markdown-it-footnote"
import { bareUrl, plainText } from "./bareUrls.js"

/** An inline token that knows where in its block's content it begins; a bracketed link, where its text does. */
type Placed = Token & { offset: number }

const secondLabel = /\[([^[\]\n]{0,999})\](?![[(])/y

/** Runs after the link rules have declined, and marks `[text][label]` and `[label][]` without consuming them. */
const undefinedReference = (state: StateInline, silent: boolean): boolean => {
  const { src, pos } = state
  if (silent || src[pos] !== "[") return false
  // matrix[i][j] is prose about code.
  if (/[\w\])]/.test(src[pos - 1] ?? "")) return false
  const end = state.md.helpers.parseLinkLabel(state, pos)
  if (end < 0) return false
  secondLabel.lastIndex = end + 1
  const second = secondLabel.exec(src)?.[1]
  if (second === undefined) return false
  const text = src.slice(pos + 1, end)
  const label = second || text
  const isCitations = label.startsWith("^") || (/^\d+$/.test(text) && /^\d+$/.test(label))
  const isDefined = state.env.references?.[state.md.utils.normalizeReference(label)] !== undefined
  if (label.trim() !== "" && !isCitations && !isDefined) state.push("undefined_reference", "", 0).info = label
  return false
}

const md = new MarkdownIt({ html: true }).use(footnote).disable(["linkify", "footnote_inline"])
md.inline.ruler.at("text", plainText)
md.inline.ruler.before("text", "bare_url", bareUrl)
md.inline.ruler.push("undefined_reference", undefinedReference)
// Nothing is rendered, so every target is wanted, and wanted as it was written.
md.normalizeLink = md.normalizeLinkText = (url) => url
md.validateLink = () => true
md.inline.State = class extends md.inline.State {
  override push(type: string, tag: string, nesting: -1 | 0 | 1): Token {
    const token = super.push(type, tag, nesting) as Placed
    token.offset = this.pos
    return token
  }
}

/** The blocks of a text with `\n` line ends. Their inline content is left for `parseInline`. */
export const parseBlocks = (text: string, env: Env): Array<Token> => {
  const tokens: Array<Token> = []
  md.block.parse(text, md, env, tokens)
  return tokens
}

export const parseInline = (content: string, env: Env): Array<Placed> => {
  const tokens: Array<Placed> = []
  md.inline.parse(content, md, env, tokens)
  return tokens
}
