import type { StateInline } from "markdown-it"

// markdown-it has linkify-it's idea of where a bare URL ends. These two rules give it that of GFM (section 6.9).

const start = /(https?:\/\/|www\.)(\[[\da-f:.]+\]|[\p{L}\p{N}][\p{L}\p{N}_.-]{0,252})/iuy
const rest = /[^\s<]*/y
const syntax = "\n!&*<[\\]_`~"
const nextStop = /[\n!&*<[\\\]_`~]|https?:\/\/|www\./gi

const count = (text: string, char: string): number => text.split(char).length - 1

/** Drops what belongs to the sentence around the URL. */
const trimTail = (url: string): string => {
  const surplus: Record<string, number> = {
    ")": count(url, ")") - count(url, "("),
    "]": count(url, "]") - count(url, "[")
  }
  let end = url.length
  for (;;) {
    const last = url[end - 1]!
    if (last === ";") end -= /&[a-z]+;$/i.exec(url.slice(Math.max(0, end - 34), end))?.[0].length ?? 1
    else if ("?!.,:*_~'\"".includes(last) || (last in surplus && surplus[last]!-- > 0)) end--
    else return url.slice(0, end)
  }
}

/** Makes a `bare_url` token of a URL in running text. */
export const bareUrl = (state: StateInline, silent: boolean): boolean => {
  // A silent pass looks for the end of a link's text, which a URL must not swallow.
  if (silent || state.linkLevel > 0) return false
  start.lastIndex = state.pos
  const [, prefix, domain] = start.exec(state.src) ?? []
  if (prefix === undefined) return false
  const before = state.src[state.pos - 1] ?? " "
  if (prefix.endsWith(".") ? !/[\s*_~(]/.test(before) : /[a-z]/i.test(before)) return false
  if (trimTail(domain!).split(".").slice(-2).join().includes("_")) return false
  rest.lastIndex = state.pos
  const url = trimTail(rest.exec(state.src)![0])
  const token = state.push("bare_url", "", 0)
  token.content = url
  token.attrs = [["href", prefix.endsWith(".") ? `http://${url}` : url]]
  state.pos += url.length
  return true
}

/** Takes plain text, up to the next piece of syntax or the next place where a bare URL may begin. */
export const plainText = (state: StateInline, silent: boolean): boolean => {
  if (syntax.includes(state.src[state.pos]!)) return false
  nextStop.lastIndex = state.pos + 1
  const end = Math.min(nextStop.exec(state.src)?.index ?? Infinity, state.posMax)
  if (!silent) state.pending += state.src.slice(state.pos, end)
  state.pos = end
  return true
}
