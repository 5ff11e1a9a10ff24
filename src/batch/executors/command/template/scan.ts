/** Stands for a placeholder in a script's text. No argument can hold one of its own. */
export const marker = "\0"

export type Quoting = "none" | "single" | "escaping" | "double" | "arithmetic"

/** A word of a script, and the positions of the markers in it, apart from those in commands nested in it. */
export interface Span {
  readonly start: number
  readonly end: number
  readonly markers: ReadonlyArray<number>
}

/** What a shell would make of a script's text. */
export interface Scan {
  /** The text with `_` for each character that is quoted, escaped, arithmetic, a comment or a here-document. */
  readonly syntax: string
  /** Like `syntax`, but showing double quotes' and arithmetic's contents, where variables are still expanded. */
  readonly expanded: string
  /** By the position of each marker. */
  readonly quoting: ReadonlyMap<number, Quoting>
  /** The words that hold markers. */
  readonly words: ReadonlyArray<Span>
  /** Where the first here-document's body starts, or else the script's length. */
  readonly hereDocumentAt: number
  readonly unclosedQuote: string | undefined
}

/** A pattern for the text that ends where a command's name begins. */
export const commandStart = String.raw`(?:^|[;&|\x60\n]|(?<!=)\(|[{!]\s)\s*(?:(?:if|then|else|elif|while|until|do|\w+=\S*)\s+)*`

/** What each opener is closed by, and how it quotes. A `(` quotes as its surroundings do. */
const nestings: Readonly<Record<string, readonly [closer: string, quoting?: Quoting]>> = {
  "'": ["'", "single"],
  "$'": ["'", "escaping"],
  '"': ['"', "double"],
  "`": ["`", "none"],
  "$(": [")", "none"],
  "(": [")"],
  "$((": ["))", "arithmetic"],
  "((": ["))", "arithmetic"]
}

const openers: Readonly<Partial<Record<Quoting, RegExp>>> = {
  none: /^(?:\$?\(\(?|\$?'|["`])/,
  arithmetic: /^(?:\$\(\(?|[('"`])/,
  double: /^(?:\$\(\(?|`)/
}

const separator = /[\s;&|<>()]/

interface Level {
  readonly closer: string
  readonly quoting: Quoting
  /** The word being read. Quotes share that of the command they stand in. */
  readonly word: { start: number; markers: Array<number> }
}

/** Follows a script's quotes, substitutions, comments and here-documents. It checks no grammar. */
export const scan = (text: string): Scan => {
  const outer: Array<Level> = []
  let level: Level = { closer: "", quoting: "none", word: { start: 0, markers: [] } }
  const quoting = new Map<number, Quoting>()
  const words: Array<Span> = []
  let [at, syntax, expanded, hereDocumentAt] = [0, "", "", text.length]
  let hereDocumentEnd: string | undefined

  const pass = (length: number, shown: "everywhere" | "expanded" | "nowhere"): void => {
    const part = text.slice(at, (at += length))
    const hidden = "_".repeat(part.length)
    syntax += shown === "everywhere" ? part : hidden
    expanded += shown === "nowhere" ? hidden : part
  }
  const hideUntil = (end: RegExp): void => pass((text.slice(at) + "\n").search(end), "nowhere")
  const endWord = ({ word }: Level): void => {
    if (word.markers.length > 0) words.push({ start: word.start, end: at, markers: word.markers })
    Object.assign(word, { start: at + 1, markers: [] })
  }

  while (at < text.length) {
    const ahead = text.slice(at, at + 3)
    const char = ahead[0]!
    const isCommand = level.quoting === "none"
    const opener = openers[level.quoting]?.exec(ahead)?.[0]
    if (char === marker) {
      quoting.set(at, level.quoting)
      level.word.markers.push(at)
      pass(1, "everywhere")
    } else if (outer.length > 0 && ahead.startsWith(level.closer)) {
      if (isCommand) endWord(level)
      pass(level.closer.length, "everywhere")
      level = outer.pop()!
    } else if (opener !== undefined) {
      const [closer, inner = level.quoting] = nestings[opener]!
      pass(opener.length, "everywhere")
      outer.push(level)
      level = { closer, quoting: inner, word: inner === "none" ? { start: at, markers: [] } : level.word }
    } else if (char === "\\" && level.quoting !== "single") pass(ahead[1] === marker ? 1 : 2, "nowhere")
    else if (!isCommand) pass(1, level.quoting === "double" || level.quoting === "arithmetic" ? "expanded" : "nowhere")
    else if (char === "#" && at === level.word.start) hideUntil(level.closer === "`" ? /[\n`]/ : /\n/)
    else {
      if (separator.test(char)) endWord(level)
      if (/^<<[^<]/.test(ahead) && text[at - 1] !== "<") hereDocumentEnd = /^<<-?\s*\W*(\w*)/.exec(text.slice(at))![1]
      pass(1, "everywhere")
      if (char !== "\n" || hereDocumentEnd === undefined) continue
      hereDocumentAt = Math.min(hereDocumentAt, at)
      hideUntil(new RegExp(String.raw`(?<=(?:^|\n)\W*${hereDocumentEnd})\n|$`))
      hereDocumentEnd = undefined
    }
  }
  endWord(level)
  const unclosedQuote = [...outer, level].map(({ closer }) => closer).find((one) => one === "'" || one === '"')
  return { syntax, expanded, quoting, words, hereDocumentAt, unclosedQuote }
}
