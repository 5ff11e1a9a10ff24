export interface Place {
  readonly line: number
  readonly column: number
}

/** Finds an offset's place. Offsets must not decrease from one call to the next. */
export type Locate = (offset: number) => Place

/**
 * Leads from a block's content back to the source, where it begins on the line with index `first`. The parser has
 * stripped indents and the marks of quotes and lists, so each line of the content is looked for in its source line.
 */
export const blockLocator = (lines: ReadonlyArray<string>, first: number, content: string): Locate => {
  let index = first - 1
  let lineEnd = -1
  let shift = 0
  return (offset) => {
    while (offset > lineEnd) {
      const lineStart = lineEnd + 1
      lineEnd = content.indexOf("\n", lineStart)
      if (lineEnd < 0) lineEnd = content.length
      const text = content.slice(lineStart, lineEnd).trimStart()
      shift = lines[++index]!.indexOf(text) - (lineEnd - text.length)
    }
    return { line: index + 1, column: offset + shift + 1 }
  }
}

/** Gives the locator of each cell of a table row in turn. A cell's content has lost the backslash before each `|`. */
export const rowLocator = (lines: ReadonlyArray<string>, index: number): ((content: string) => Locate) => {
  let searchFrom = 0
  return (content) => {
    const written = content.replaceAll("|", "\\|")
    const start = lines[index]!.indexOf(written, searchFrom)
    searchFrom = start + written.length
    let counted = 0
    let backslashes = 0
    return (offset) => {
      for (; counted < offset; counted++) if (content[counted] === "|") backslashes++
      return { line: index + 1, column: start + offset + backslashes + 1 }
    }
  }
}
