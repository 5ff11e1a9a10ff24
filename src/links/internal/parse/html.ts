import { Parser } from "htmlparser2"
import type { Outline } from "./outline.js"
import type { Locate } from "./places.js"

const linkAttributes = new Map([
  ...["a", "area", "link"].map((tag): [string, Array<string>] => [tag, ["href"]]),
  ...["audio", "embed", "iframe", "script", "track"].map((tag): [string, Array<string>] => [tag, ["src"]]),
  ["img", ["src", "srcset"]],
  ["source", ["src", "srcset"]],
  ["video", ["src", "poster"]],
  ["object", ["data"]]
])

/** The URLs of a `srcset`. A comma inside one, as in a data URL, separates nothing. */
const candidates = (srcset: string): Array<string> =>
  Array.from(srcset.matchAll(/([^\s,]\S*?)(?:,(?=\s|$)|\s[^,]*|$)/g), (match) => match[1]!)

/** Adds the links, anchors and directives of a piece of HTML to the outline. */
export type ScanHtml = (
  html: string,
  into: { readonly outline: Outline; readonly lines: ReadonlyArray<string>; readonly slugsHeadings: boolean },
  locate: Locate
) => void

export const scanHtml: ScanHtml = (html, { outline, lines, slugsHeadings }, locate) => {
  let heading: string | undefined
  const parser: Parser = new Parser({
    onopentag: (tag, attributes) => {
      if (slugsHeadings && /^h[1-6]$/.test(tag)) heading = ""
      if (attributes.id) outline.addAnchor(attributes.id)
      if (attributes.name && tag !== "meta") outline.addAnchor(attributes.name)
      // These name a host to connect to early, and no page.
      if (tag === "link" && /preconnect|dns-prefetch/i.test(attributes.rel ?? "")) return
      for (const name of linkAttributes.get(tag) ?? []) {
        const value = attributes[name]
        if (value === undefined) continue
        const place = locate(parser.startIndex)
        for (const url of name === "srcset" ? candidates(value) : [value.trim()]) outline.links.push({ ...place, url })
      }
    },
    ontext: (text) => {
      if (heading !== undefined) heading += text
    },
    onclosetag: (tag) => {
      if (heading === undefined || !/^h[1-6]$/.test(tag)) return
      outline.addHeading(heading)
      heading = undefined
    },
    oncomment: (text) => outline.addComment(text, locate(parser.startIndex), lines)
  })
  parser.end(html)
}
