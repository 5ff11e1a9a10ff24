import * as Either from "effect/Either"
import { anything, looseName, type Shape } from "../../input/shape.js"
import { appliesTo, type Piece, type Placeholder, TemplateError, toPieces, valueOf } from "./placeholder.js"
import { type Fill, quoted, type Script, scriptToRun, scriptToShow, toScript } from "./script.js"
import { isScript, literal, toWords, type Word } from "./words.js"

/** A command with placeholders. */
export interface Template {
  /** The program that is started, unless a placeholder names it. */
  readonly program: string | undefined
  /** What the input reader is to look for. */
  readonly shape: Shape
  argv(item: unknown, index: number): Either.Either<Array<string>, TemplateError>
  /** The command as it could be typed into a shell. */
  show(item: unknown, index: number): Either.Either<string, TemplateError>
}

type Argument = { readonly word: Word } | { readonly script: Script }

const shellPath = "/bin/sh"
const wholeItem: Placeholder = { text: "{}", column: undefined, modifier: "" }

const shapeFor = (placeholders: ReadonlyArray<Placeholder>): Shape => {
  const columns = placeholders.filter(({ column }) => column !== undefined)
  if (columns.length === 0) return { text: true }
  const fields = [...new Set(columns.map(({ column }) => looseName(column!)))].map((loose) => {
    const same = columns.filter(({ column }) => looseName(column!) === loose)
    return {
      name: same[0]!.column!,
      shape: anything,
      isRequired: same.some((one) => !one.isTentative),
      keepsBlank: true
    }
  })
  return { fields, text: !fields.some(({ isRequired }) => isRequired) }
}

const argumentsOf = (pieces: ReadonlyArray<Piece>, shell: boolean): Array<Argument> =>
  shell
    ? [{ word: [shellPath] }, { word: ["-c"] }, { script: toScript(pieces) }]
    : toWords(pieces).map((word, position, words) =>
        literal(word) === undefined && isScript(words, position) ? { script: toScript(word) } : { word }
      )

/** The parsers throw, since a fault can lie at any depth. Here that becomes a value. */
const attempt = <A>(parse: () => A): Either.Either<A, TemplateError> => {
  try {
    return Either.right(parse())
  } catch (error) {
    if (error instanceof TemplateError) return Either.left(error)
    throw error
  }
}

const compile = (command: string, shell: boolean): Template => {
  const pieces = toPieces(command.trim())
  const asWritten = argumentsOf(pieces, shell)
  if (command.trim() === "" || asWritten.length === 0) {
    throw new TemplateError("the command is empty. Give one like 'gzip -k {}'.")
  }
  const placeholders = asWritten
    .flatMap((argument) => ("word" in argument ? argument.word : argument.script))
    .filter((piece) => typeof piece !== "string")
  const needsAppending = (item: unknown): boolean => !placeholders.some((one) => appliesTo(one, item))
  const appended = needsAppending("") ? argumentsOf([...pieces, " ", wholeItem], shell) : asWritten

  const fillIn = (item: unknown, index: number, render: (script: Script, fill: Fill) => string): Array<string> => {
    const fill: Fill = (one) => (appliesTo(one, item) ? valueOf(one, item, index) : undefined)
    return (needsAppending(item) ? appended : asWritten).map((argument) =>
      "script" in argument
        ? render(argument.script, fill)
        : argument.word.map((piece) => (typeof piece === "string" ? piece : (fill(piece) ?? piece.text))).join("")
    )
  }
  return {
    program: literal((asWritten[0] as { word: Word }).word),
    shape: shapeFor(placeholders),
    argv: (item, index) => attempt(() => fillIn(item, index, scriptToRun)),
    show: (item, index) =>
      Either.map(
        attempt(() => fillIn(item, index, scriptToShow)),
        (argv) => (shell ? argv[2]! : argv.map(quoted).join(" "))
      )
  }
}

/** Reads a command once, for all its items. */
export const toTemplate = (command: string, shell: boolean): Either.Either<Template, TemplateError> =>
  attempt(() => compile(command, shell))
