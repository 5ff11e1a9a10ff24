import { findBashism } from "./bashisms.js"
import { type Item, type Piece, type Placeholder, TemplateError, valueOf, varies } from "./placeholder.js"
import { commandStart, marker, type Quoting, scan, type Scan } from "./scan.js"

// An item is never pasted into a script. It is assigned to a variable at the top, in single quotes, and the placeholder
// becomes that variable. So a mistake in following the script's quoting could split an item, but could not run it.

interface Slot extends Placeholder {
  readonly quoting: Quoting
  /** Some shells evaluate a variable's text inside arithmetic, and would run a $(...) there. */
  readonly isNumber: boolean
}

interface ScriptWord {
  readonly end: number
  readonly slots: ReadonlyArray<Slot>
  /** Whether a copy for each item can stand side by side there. */
  readonly isRepeatable: boolean
}

/** A shell script whose placeholders know the quotes and words they stand in, each by its position in `text`. */
export interface Script {
  readonly text: string
  readonly slots: ReadonlyMap<number, Slot>
  readonly words: ReadonlyMap<number, ScriptWord>
}

const comparison = "-(?:eq|ne|lt|le|gt|ge)"

/** Bash's other places of arithmetic: `$[ ]`, `${a[ ]}`, `${a: }`, `let`, and comparisons in `[[ ]]`. */
const isBashArithmetic = ({ expanded }: Scan, at: number): boolean => {
  const [before, after] = [expanded.slice(0, at), expanded.slice(at + 1)]
  if (/\$\[[^\](]*$|\$\{[#!]?\w+(?:\[[^\](]*|:(?![-=?+])[^}(]*)$/.test(before)) return true
  if (new RegExp(String.raw`${commandStart}let\s[^;&|(\n]*$`).test(before)) return true
  return (
    before.lastIndexOf("[[") > before.lastIndexOf("]]") &&
    (new RegExp(String.raw`\s${comparison}\s+["']?$`).test(before) ||
      new RegExp(String.raw`^["']?\s+${comparison}\s`).test(after))
  )
}

/** A command's name, an assignment and a redirection's file each take one word. */
const beforeSingleWord = new RegExp(String.raw`(?:${commandStart}(?:(?:export|local|readonly)\s+)?|[<>]\s*)$`)

const joined = (pieces: ReadonlyArray<Piece>): string =>
  pieces.map((piece) => (typeof piece === "string" ? piece : marker)).join("")

/** Throws `TemplateError` if the script has bash syntax that `shell` would misread. */
export const checkSyntax = (shell: string, pieces: ReadonlyArray<Piece>): void => {
  const text = joined(pieces)
  const found = findBashism(shell, text, scan(text))?.replaceAll(marker, "{}")
  if (found === undefined) return
  throw new TemplateError(
    `the command has ${found}, which bash knows but ${shell} does not. Run it with --bash, or quote it if it is text.`
  )
}

/** Finds out where in a script each placeholder stands. Throws `TemplateError`. */
export const toScript = (pieces: ReadonlyArray<Piece>): Script => {
  const text = joined(pieces)
  const scanned = scan(text)
  const slots = new Map<number, Slot>()
  let at = -1
  for (const piece of pieces.filter((piece) => typeof piece !== "string")) {
    at = text.indexOf(marker, at + 1)
    if (at >= scanned.hereDocumentAt) {
      throw new TemplateError(`${piece.text} comes after a here-document starts. Set a variable first: x=${piece.text}`)
    }
    const quoting = scanned.quoting.get(at) ?? "none"
    const isTentative = piece.isTentative === true || (quoting === "single" && piece.column !== undefined)
    slots.set(at, {
      ...piece,
      quoting,
      isTentative,
      isNumber: quoting === "arithmetic" || isBashArithmetic(scanned, at)
    })
  }
  if (scanned.unclosedQuote !== undefined && scanned.hereDocumentAt === text.length) {
    throw new TemplateError(`the command has a ${scanned.unclosedQuote} that is never closed.`)
  }
  const words = scanned.words.map(({ start, end, markers }) => {
    const own = markers.map((position) => slots.get(position)!)
    const isPhrase = own.some(({ quoting }) => quoting !== "none") && /\s/.test(text.slice(start, end))
    const isSingle =
      isPhrase || own.some((slot) => slot.isNumber) || beforeSingleWord.test(scanned.syntax.slice(0, start))
    return [start, { end, slots: own, isRepeatable: !isSingle }] as const
  })
  return { text, slots, words: new Map(words) }
}

const isPlain = (text: string): boolean => /^[\p{L}\p{N}_./:@%+,-]+$/u.test(text)

const inSingleQuotes = (text: string): string => text.replaceAll("'", "'\\''")

/** Text as one word of a shell command. */
export const quoted = (text: string): string => (isPlain(text) ? text : `'${inSingleQuotes(text)}'`)

/** Fills a script in. A word that holds a placeholder is written once for each item. */
const render = (
  script: Script,
  all: ReadonlyArray<Item>,
  write: (value: string, quoting: Quoting) => string
): string => {
  const fill = (slot: Slot, item: Item | undefined): string => {
    const value = valueOf(slot, item)
    if (value === undefined) return slot.text
    if (slot.isNumber && !/^-?\d+$/.test(value)) {
      throw new TemplateError(`${slot.text} is used in arithmetic, but is not a whole number.`)
    }
    return write(value, slot.quoting)
  }
  const part = (from: number, to: number, items: ReadonlyArray<Item>): string => {
    let result = ""
    for (let at = from; at < to; at++) {
      const word = items.length === 1 ? undefined : script.words.get(at)
      const slot = script.slots.get(at)
      if (word?.slots.some((one) => varies(one, items))) {
        result += items.map((item) => part(at, word.end, [item])).join(" ")
        at = word.end - 1
      } else result += slot === undefined ? script.text[at] : fill(slot, items[0])
    }
    return result
  }
  return part(0, script.text.length, all)
}

/** What ends the quotes around a placeholder, and what takes them up again. */
const outsideQuotes = (word: string, quoting: Quoting): string =>
  quoting === "single" ? `'${word}'` : quoting === "escaping" ? `'${word}$'` : word

/** The script to run. Throws `TemplateError`. */
export const scriptToRun = (script: Script, items: ReadonlyArray<Item>): string => {
  const names = new Map<string, string>()
  const body = render(script, items, (value, quoting) => {
    if (!names.has(value)) names.set(value, `_taskwright${names.size}`)
    const variable = `\${${names.get(value)}}`
    return quoting === "double" || quoting === "arithmetic" ? variable : outsideQuotes(`"${variable}"`, quoting)
  })
  return Array.from(names, ([value, name]) => `${name}='${inSingleQuotes(value)}'; `).join("") + body
}

/** The same script as a person would write it, with the values in place. Throws `TemplateError`. */
export const scriptToShow = (script: Script, items: ReadonlyArray<Item>): string =>
  render(script, items, (value, quoting) => {
    if (quoting === "single") return inSingleQuotes(value)
    return quoting === "double" ? value.replace(/["\\$`]/g, "\\$&") : outsideQuotes(quoted(value), quoting)
  })
