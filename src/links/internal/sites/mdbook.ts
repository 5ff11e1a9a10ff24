import * as Effect from "effect/Effect"
import { join, resolve } from "node:path"
import { parse as parseToml } from "smol-toml"
import { percentDecode } from "../anchors.js"
import { parse, readText } from "../documents.js"
import { type Dialect, numberedSlugs } from "../parse/dialect.js"
import { asEntries, asText, computed, computedDoubt, field, readConfig } from "./config.js"
import {
  generated,
  isInside,
  isRepositoryFile,
  missing,
  type OpenSite,
  outside,
  resolveUrl,
  type Routes,
  served,
  source,
  unknown,
  urlIn
} from "./site.js"

const slug = (text: string): string =>
  text
    .trim()
    .replace(/[^\p{Alphabetic}\p{N}\s_-]/gu, "")
    .replace(/\s/g, "-")

const dialect: Dialect = {
  // Versions differ on whether letters past ASCII are lowered, and on whether `--` becomes a dash by default.
  makeSlugger: numberedSlugs(
    (text) => slug(text).replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
    (text) => slug(text).toLowerCase(),
    (text) => slug(text.replace(/-{2,}/g, "–")).toLowerCase()
  ),
  slugsHtmlHeadings: true,
  customIds: "headings",
  footnotePrefixes: ["", "footnote-"],
  // The terms of a definition list have anchors in later versions.
  includes: /(?<!\\)\{\{\s*#(?!title)|^:\s/m,
  isMdx: () => false
}

const builtPages = /^\/(print|404|toc)\.html$/

/** An mdBook. */
export const open: OpenSite = (workspace, project) =>
  Effect.gen(function* () {
    const config = yield* readConfig(workspace, project.config, parseToml)
    const root = project.content ?? resolve(project.folder, asText(field(config, "book", "src")) ?? "src")
    const html = field(config, "output", "html")
    const base = asText(field(html, "site-url"))?.replace(/^\w+:\/\/[^/]*/, "")
    const redirects = new Map(
      asEntries(field(html, "redirect")).map(([url]) => [url.replace(/^\/?/, "/").split("#")[0]!, true])
    )
    // Preprocessors may add anchors to any chapter. These common ones add none that a link would name.
    const rewritesChapters = asEntries(field(config, "preprocessor")).some(
      ([name]) => !/^(links|index|mermaid|katex|toc)$/.test(name)
    )
    const doubt = config === computed ? computedDoubt : undefined

    const summary = join(root, "SUMMARY.md")
    const chapters = yield* readText(workspace, summary).pipe(
      Effect.flatMap((text) => parse(workspace, summary, text, dialect)),
      Effect.map(
        ({ outline }) =>
          new Set(outline.links.filter(({ url }) => url).map(({ url }) => join(root, percentDecode(url)).normalize()))
      ),
      Effect.orElseSucceed(() => undefined)
    )
    const isChapter = (file: string): boolean => chapters?.has(file.normalize()) ?? file.endsWith(".md")
    const urlOf = (file: string): string =>
      urlIn(root, file)
        .replace(/\/readme\.md$/i, "/index.md")
        .replace(/\.md$/, ".html")

    const routes = (files: ReadonlyArray<string>): Routes => {
      const output = new Map(
        files.filter((file) => !file.endsWith(".md") || isChapter(file)).map((file) => [urlOf(file), file])
      )
      const [first] = chapters ?? []
      if (first !== undefined && !output.has("/index.html")) output.set("/index.html", first)
      return {
        isPage: (file) => file === summary || isChapter(file),
        resolve: (from, path) => {
          if (from === summary) return { _tag: "Import", file: join(root, path) }
          const url = resolveUrl(urlOf(from), path.replace(/\.md$/, ".html"), base)
          if (url === undefined) return outside
          const file = served(output, url)
          if (file !== undefined) return source(file)
          if (builtPages.test(url) || served(redirects, url)) return generated
          if (output.has(`${url}.html`)) return unknown("only some hosts serve a page without its .html")
          if (/readme\.md$/i.test(path) && output.has(url.replace(/readme\.html$/i, "index.html"))) {
            return unknown("mdBook publishes a README.md as index.html, so link to index.md")
          }
          if (path.startsWith("/") && base === undefined) return unknown("no site-url says where the book is served")
          return missing(join(root, url.replace(/\.html$/, ".md")), doubt)
        }
      }
    }

    return {
      dialect: { ...dialect, hasCustomSlugs: rewritesChapters },
      owns: (file) => isInside(root, file) && (file === summary || isChapter(file) || !isRepositoryFile(file)),
      folders: [root],
      routes: (files) => Effect.succeed(routes(files))
    }
  })
