// node record.mjs OUTPUT BASE prints what a reader of a built site finds behind each labelled link.
import { DomUtils, parseDocument } from "htmlparser2"
import { readdirSync, readFileSync, statSync } from "node:fs"
import { join } from "node:path"

const [output, base] = process.argv.slice(2)
const elementsOf = (file) => DomUtils.findAll(() => true, parseDocument(readFileSync(file, "utf8")).children)

/** As a static web server and a browser would. */
const works = ({ protocol, pathname, hash }) => {
  if (protocol === "data:") return true
  if (!pathname.startsWith(base)) return false
  const path = join(output, decodeURIComponent(pathname.slice(base.length)))
  const file = [path, join(path, "index.html")].find((one) => {
    try {
      return statSync(one).isFile()
    } catch {
      return false
    }
  })
  if (file === undefined || hash === "") return file !== undefined
  return elementsOf(file).some(({ attribs }) => attribs.id === decodeURIComponent(hash.slice(1)))
}

const verdicts = {}
for (const page of readdirSync(output, { recursive: true }).filter((name) => name.endsWith(".html"))) {
  // Docusaurus shows a page at its permalink, which for most has no slash at the end.
  const elements = elementsOf(join(output, page))
  const canonical = elements.find(({ attribs }) => attribs.rel === "canonical")?.attribs.href
  for (const element of elements) {
    const label = element.name === "a" ? DomUtils.textContent(element) : element.attribs.alt
    if (!/^(link|unknown)\d+$/.test(label ?? "")) continue
    const url = new URL(element.attribs.href ?? element.attribs.src, canonical ?? `https://docs.example${base}${page}`)
    verdicts[label] = works(url) ? "works" : "dead"
  }
}
const number = (label) => Number(label.replace(/\D+/, ""))
const sorted = Object.entries(verdicts).sort(([a], [b]) => number(a) - number(b))
console.log(JSON.stringify(Object.fromEntries(sorted), undefined, 2))
