import { type Piece, type Placeholder, TemplateError } from "./placeholder.js"

// An item is never pasted into a script. It is assigned to a variable at the top, in single quotes, and the placeholder
// becomes that variable. So a mistake in following the script's quoting could split an item, but could not run it.

type Quoting = "none" | "single" | "double" | "arithmetic"

interface Slot extends Placeholder {
  readonly quoting: Quoting
}

/** A shell script whose placeholders know the quotes they stand in. */
export type Script = ReadonlyArray<string | Slot>

const closers: Readonly<Record<string, string>> = {
  "'": "'",
  '"': '"',
  "`": "`",
  "(": ")",
  "$(": ")",
  "$((": "))",
  "((": "))",
  "#": "\n"
}

/** What opens at the start of `text`, inside `inner`. */
const opener = (text: string, inner: string | undefined, isWordStart: boolean): string | undefined => {
  if (inner === "'" || inner === "#") return undefined
  if (inner === '"') return /^(?:\$\(\(?|`)/.exec(text)?.[0]
  return isWordStart && text.startsWith("#") ? "#" : /^(?:\$?\(\(?|['"`])/.exec(text)?.[0]
}

const quotingIn = (open: ReadonlyArray<string>): Quoting => {
  const inner = open.findLast((one) => one !== "(")
  return inner === "'" ? "single" : inner === '"' ? "double" : inner?.endsWith("((") ? "arithmetic" : "none"
}

/** Follows a script's quotes and substitutions to each placeholder. Throws `TemplateError`. */
export const toScript = (pieces: ReadonlyArray<Piece>): Script => {
  const open: Array<string> = []
  let hereDocument: "none" | "announced" | "begun" = "none"
  const follow = (text: string, isStart: boolean): void => {
    for (let at = 0; at < text.length;) {
      const inner = open.at(-1)
      const ahead = text.slice(at, at + 3)
      const opened = opener(ahead, inner, at === 0 ? isStart : /[\s;&|(]/.test(text[at - 1]!))
      if (quotingIn(open) === "none" && inner !== "#") {
        if (/^<<[^<]/.test(ahead) && text[at - 1] !== "<") hereDocument = "announced"
        if (ahead.startsWith("\n") && hereDocument === "announced") hereDocument = "begun"
      }
      if (inner !== undefined && ahead.startsWith(closers[inner]!)) at += closers[open.pop()!]!.length
      else if (opened !== undefined) {
        open.push(opened)
        at += opened.length
      } else at += ahead.startsWith("\\") && inner !== "'" ? 2 : 1
    }
  }
  const script = pieces.map((piece, position) => {
    if (typeof piece === "string") return (follow(piece, position === 0), piece)
    if (hereDocument === "begun") {
      throw new TemplateError(`${piece.text} comes after a here-document starts. Set a variable first: x=${piece.text}`)
    }
    const quoting = quotingIn(open)
    const isTentative = piece.isTentative === true || (quoting === "single" && piece.column !== undefined)
    return { ...piece, quoting, isTentative }
  })
  const unclosed = hereDocument === "none" && open.find((one) => one === "'" || one === '"')
  if (unclosed) throw new TemplateError(`the command has a ${unclosed} that is never closed.`)
  return script
}

const isPlain = (text: string): boolean => /^[\p{L}\p{N}_./:@%+,-]+$/u.test(text)

const inSingleQuotes = (text: string): string => text.replaceAll("'", "'\\''")

/** Text as one word of a shell command. */
export const quoted = (text: string): string => (isPlain(text) ? text : `'${inSingleQuotes(text)}'`)

/** The value of a placeholder, or undefined to leave it as text. */
export type Fill = (placeholder: Placeholder) => string | undefined

const render = (script: Script, fill: Fill, write: (value: string, quoting: Quoting) => string): string =>
  script
    .map((piece) => {
      if (typeof piece === "string") return piece
      const value = fill(piece)
      if (value === undefined) return piece.text
      // Some shells evaluate a variable's text inside arithmetic, and would run a $(...) there.
      if (piece.quoting === "arithmetic" && !/^-?\d+$/.test(value)) {
        throw new TemplateError(`${piece.text} is used in arithmetic, but is not a whole number.`)
      }
      return write(value, piece.quoting)
    })
    .join("")

/** The script to run for one item. Throws `TemplateError`. */
export const scriptToRun = (script: Script, fill: Fill): string => {
  const values: Array<string> = []
  const body = render(script, fill, (value, quoting) => {
    if (!values.includes(value)) values.push(value)
    const variable = `\${_taskwright${values.indexOf(value)}}`
    return quoting === "none" ? `"${variable}"` : quoting === "single" ? `'"${variable}"'` : variable
  })
  return values.map((value, at) => `_taskwright${at}='${inSingleQuotes(value)}'; `).join("") + body
}

/** The same script as a person would write it, with the values in place. Throws `TemplateError`. */
export const scriptToShow = (script: Script, fill: Fill): string =>
  render(script, fill, (value, quoting) => {
    if (quoting === "single") return inSingleQuotes(value)
    return quoting === "double" ? value.replace(/["\\$`]/g, "\\$&") : quoted(value)
  })
