import { type Piece, TemplateError } from "./placeholder.js"

/** One argument: text and placeholders, joined. */
export type Word = ReadonlyArray<Piece>

const needsShell = (text: string): TemplateError =>
  new TemplateError(`the command has ${text}, which only a shell understands. Add --shell, or quote it if it is text.`)

/**
 * Splits a command into words by a shell's rules for spaces, quotes and backslashes. What else a shell would act on is
 * refused: passed on as text, `mv {} $DEST` would move every file onto one named `$DEST`.
 */
export const toWords = (pieces: ReadonlyArray<Piece>): Array<Word> => {
  const words: Array<Array<Piece>> = []
  let word: Array<Piece> | undefined
  let quote = ""
  const add = (piece: Piece): void => {
    if (word === undefined) words.push((word = []))
    const last = word.at(-1)
    if (typeof piece === "string" && typeof last === "string") word[word.length - 1] = last + piece
    else word.push(piece)
  }
  for (const piece of pieces) {
    if (typeof piece !== "string") {
      add({ ...piece, isTentative: quote === "'" && piece.column !== undefined })
      continue
    }
    for (let at = 0; at < piece.length; at++) {
      const char = piece[at]!
      const next = piece[at + 1] ?? ""
      if (char === quote) quote = ""
      else if (char === "\\" && quote !== "'" && next !== "" && (quote === "" || '"\\$`\n'.includes(next))) {
        if (piece[++at] !== "\n") add(next)
      } else if (quote !== "") add(char)
      else if (char === "'" || char === '"') {
        quote = char
        add("")
      } else if (" \t\r\n".includes(char)) word = undefined
      else if ("|&;<>`".includes(char) || (char === "~" && word === undefined)) throw needsShell(char)
      else if (char === "$" && /[\w({]/.test(next)) throw needsShell(/^\$.\w*[)}]?/.exec(piece.slice(at))![0])
      else add(char)
    }
  }
  if (quote !== "") throw new TemplateError(`the command has a ${quote} that is never closed.`)
  const [first] = words[0] ?? []
  if (typeof first === "string" && /^[a-z_]\w*=/i.test(first)) throw needsShell(`the assignment ${first}`)
  return words
}

/** The word's text, if it has no placeholder. */
export const literal = (word: Word | undefined): string | undefined =>
  word?.every((piece) => typeof piece === "string") ? word.join("") : undefined

/** Whether the word at `position` is the script of a shell that the command starts itself, as in `sh -c 'echo {}'`. */
export const isScript = (words: ReadonlyArray<Word>, position: number): boolean => {
  const before = words.slice(0, position).map((word) => literal(word) ?? "?")
  const hasText = words[position]!.some((piece) => typeof piece === "string" && piece !== "")
  return (
    hasText &&
    /(?:^|[ /])(?:ba|da|a|k|mk|z)?sh(?: [-+][a-z]*o \w+| [-+][\w-]+)* -[a-z]*c[a-z]*(?: --?[a-z]*)*$/.test(
      before.join(" ")
    )
  )
}

const localWrapper = /^(?:env|nice|nohup|time|timeout)$/

/** The shell that takes the script at `position`, if it is a plain one on this machine, not behind ssh or docker. */
export const localShell = (words: ReadonlyArray<Word>, position: number): string | undefined => {
  const before = words.slice(0, position).map((word) => literal(word) ?? "?")
  const at = before.findIndex((word) => /(?:^|\/)(?:da|a)?sh$/.test(word))
  return at === 0 || localWrapper.test(before[0]!) ? before[at] : undefined
}
