// Node follows source maps only for a whole process, which slows all its later imports and stacks. So compiled code is
// laid out to need none.
import { SourceMap, type SourceMapPayload } from "node:module"

interface Token {
  readonly offset: number
  readonly line: number
  readonly column: number
  before?: Token | undefined
}

/**
 * The longest chain of tokens whose lines never go back. The rest cannot be placed: the compiler moves decorators, and
 * puts a constructor with parameter properties before the class's fields.
 */
const inOrder = (tokens: ReadonlyArray<Token>): Array<Token> => {
  const ends: Array<Token> = []
  for (const token of tokens) {
    const length = ends.findLastIndex((end) => end.line <= token.line) + 1
    token.before = ends[length - 1]
    ends[length] = token
  }
  const chain: Array<Token> = []
  for (let token = ends.at(-1); token !== undefined; token = token.before) chain.push(token)
  return chain.reverse()
}

// Where JavaScript allows no line break.
const bindsToNext = /(?:(?<![\w$#])(?:return|throw|yield|break|continue|async|await|using)\s*)+$/
const bindsToLast = /^(?:=>|\+\+|--)/

/** Spaces out `code`, which is all on one line, so that its tokens stand where its source `map` says that they stood. */
export const restorePositions = (code: string, map: string): string => {
  const sourceMap = new SourceMap(JSON.parse(map) as SourceMapPayload)
  const tokens = [...code.matchAll(/[\w$]+|\S/g)].flatMap(({ index: offset }) => {
    const entry = sourceMap.findEntry(0, offset)
    const isStart = "originalLine" in entry && entry.generatedColumn === offset
    return isStart ? [{ offset, line: entry.originalLine, column: entry.originalColumn }] : []
  })
  const lines: Array<string> = []
  let text = ""
  let copied = 0
  for (const { offset, line, column } of inOrder(tokens)) {
    text += code.slice(copied, offset)
    copied = offset
    if (line > lines.length) {
      if (bindsToLast.test(code.slice(offset, offset + 2))) continue
      const carried = bindsToNext.exec(text)?.[0] ?? ""
      lines.push(text.slice(0, text.length - carried.length))
      while (lines.length < line) lines.push("")
      text = carried
    }
    text = text.padEnd(column)
  }
  return [...lines, text + code.slice(copied)].join("\n")
}
