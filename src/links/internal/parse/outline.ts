import Slugger from "github-slugger"
import type { Place } from "./places.js"

/** A link as a document has it. */
export interface Found extends Place {
  readonly url: string
  readonly definitionLine?: number
  readonly isUndefined?: boolean
}

const directive = /^\s*(?:taskwright|markdown-link-check)-(enable|disable|disable-line|disable-next-line)(?![\w-])/

/** What a document links to and what can be linked to in it, gathered in the order of the text. */
export class Outline {
  readonly links: Array<Found> = []
  readonly anchors = new Set<string>()
  private readonly slugger = new Slugger()
  private readonly ignoredLines = new Set<number>()
  private readonly switches: Array<Place & { readonly isOff: boolean }> = []

  addHeading(text: string): void {
    this.addAnchor(this.slugger.slug(text))
  }

  addAnchor(name: string): void {
    this.anchors.add(name.normalize())
  }

  /** Obeys an HTML comment if it is a directive. `lines` are the document's. */
  addComment(text: string, place: Place, lines: ReadonlyArray<string>): void {
    const verb = directive.exec(text)?.[1]
    if (verb === "disable-line") this.ignoredLines.add(place.line)
    else if (verb === "disable-next-line") {
      // Formatters put an empty line after a comment.
      let index = place.line + text.split("\n").length - 1
      while (index < lines.length && /^[\s>]*$/.test(lines[index]!)) index++
      this.ignoredLines.add(index + 1)
    } else if (verb !== undefined) this.switches.push({ ...place, isOff: verb === "disable" })
  }

  /** Whether a comment covers the link, or the definition that it refers to. */
  ignores(link: Found): boolean {
    const { definitionLine: line } = link
    return this.covers(link) || (line !== undefined && this.covers({ line, column: 1 }))
  }

  private covers({ line, column }: Place): boolean {
    const last = this.switches.findLast((one) => one.line < line || (one.line === line && one.column < column))
    return last?.isOff === true || this.ignoredLines.has(line)
  }
}
