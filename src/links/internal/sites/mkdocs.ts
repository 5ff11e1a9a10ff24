import * as Effect from "effect/Effect"
import { dirname, join, resolve } from "node:path"
import { parse } from "yaml"
import { isMarkdown } from "../documents.js"
import { type Dialect, withoutEmoji } from "../parse/dialect.js"
import { asEntries, asText, computed, computedDoubt, field, readConfig } from "./config.js"
import {
  generated,
  isInside,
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

/** Plugins that add pages, move them or find them by other names. */
const routingPlugins =
  /blog|gen-files|i18n|monorepo|multirepo|autolinks|ezlinks|roamlinks|autoapi|api-autonav|jupyter|^simple$/
const themeFiles = /^\/(404\.html|sitemap\.xml(\.gz)?|search\.html|search\/search_index\.json)$/

/** Plugins and extensions are a map, or a list of names and maps. */
const optionsByName = (list: unknown): Map<string, unknown> => {
  const entries = [list].flat().flatMap((one) => asEntries(typeof one === "string" ? { [one]: {} } : one))
  return new Map(entries.map(([name, options]) => [name.replace(/^markdown\.extensions\./, ""), options]))
}

/** Python-Markdown's slugs. With a function of the site's own, the usual one is the same but keeps other scripts. */
const slugger =
  (separator: string, keepsUnicode: boolean): Dialect["makeSlugger"] =>
  () => {
    const used = [new Set([""]), new Set([""])]
    return (heading) =>
      [heading, withoutEmoji(heading)].map((text, index) => {
        const letters = keepsUnicode
          ? text.replace(/[^\p{L}\p{N}_\s-]/gu, "")
          : text.normalize("NFKD").replace(/[^\w \t-]/g, "")
        const spaced = letters
          .trim()
          .toLowerCase()
          .replaceAll(separator || " ", " ")
        let slug = spaced.replace(/\s+/g, () => separator)
        while (used[index]!.has(slug)) slug = slug.replace(/_(\d+)$|$/, (_, count = "0") => `_${Number(count) + 1}`)
        used[index]!.add(slug)
        return slug
      })
  }

const toCommonMark = (text: string): string =>
  text
    // The indented content of admonitions, tabs and definitions would be code. That of a list item is not.
    .replace(/^([ \t]*)(?:(?:!!!|\?\?\?\+?|===[+!]*)[ \t]+|:[ \t]{3})(?=\S)/gm, "$1-   ")
    .replace(/^#{1,6}(?=[^#\s])/gm, "$& ")
    // The content of <div markdown> is Markdown even with no empty line before it.
    .replace(/^([ \t]*)<\w+(?=[^<>\n]*\smarkdown\b)([^<>\n]*)>[ \t]*$/gm, (_, indent: string, attributes: string) => {
      const id = /\sid=("[^"]*"|'[^']*'|\S+)/.exec(attributes)?.[0]
      return id === undefined ? "" : `${indent}<a${id}></a>`
    })

const dialectOf = (config: unknown): Dialect => {
  const extensions = optionsByName(field(config, "markdown_extensions"))
  const isPartial = field(config, "INHERIT") !== undefined
  const hasOwnSlugify = field(extensions.get("toc"), "slugify") !== undefined
  const hasAttributes = isPartial || ["attr_list", "extra", "pymdownx.extra"].some((name) => extensions.has(name))
  return {
    makeSlugger: slugger(asText(field(extensions.get("toc"), "separator")) ?? "-", hasOwnSlugify),
    customIds: hasAttributes ? "anywhere" : undefined,
    footnotePrefixes: ["fn:", "fnref:"],
    // Snippets, mkdocstrings, and the plugins that include files or fill templates.
    includes: /-8<-|^::: ?\S|\{[%!{]/m,
    hasCustomSlugs: hasOwnSlugify || isPartial || field(extensions.get("pymdownx.tabbed"), "slugify") !== undefined,
    toCommonMark,
    isMdx: () => false
  }
}

/** A MkDocs site. */
export const open: OpenSite = (workspace, project) =>
  Effect.map(
    // Python's tags are unknown to the parser, and leave plain values.
    readConfig(workspace, project.config, (text) => parse(text, { logLevel: "error", uniqueKeys: false, merge: true })),
    (config) => {
      const root = project.content ?? resolve(project.folder, asText(field(config, "docs_dir")) ?? "docs")
      const theme = asText(field(config, "theme", "custom_dir"))
      const folders = theme === undefined ? [root] : [resolve(project.folder, theme), root]
      const siteUrl = asText(field(config, "site_url")) ?? ""
      const base = URL.canParse(siteUrl) ? new URL(siteUrl).pathname : undefined
      const hasFolderUrls = field(config, "use_directory_urls") !== false
      const rootsAtDocs = [["links"], []].some(
        (keys) => field(config, "validation", ...keys, "absolute_links") === "relative_to_docs"
      )
      const plugins = optionsByName(field(config, "plugins"))
      const plugin = [...plugins.keys()].find((name) => routingPlugins.test(name))
      const doubt = config === computed ? computedDoubt : plugin && `the ${plugin} plugin may make it`

      const urlOf = (page: string): string => {
        const stem = page.replace(/\.\w+$/, "").replace(/\/README$/, "/index")
        return hasFolderUrls && !stem.endsWith("/index") ? `${stem}/index.html` : `${stem}.html`
      }
      const redirects = asEntries(field(plugins.get("redirects"), "redirect_maps")).map(([page]) => urlOf(`/${page}`))

      const routes = (files: ReadonlyArray<string>): Routes => {
        const sources = new Map(
          folders.flatMap((folder) =>
            files.filter((file) => isInside(folder, file)).map((file) => [urlIn(folder, file), file] as const)
          )
        )
        // An index.md takes the place of a README.md beside it.
        for (const page of sources.keys())
          if (page.endsWith("/index.md")) sources.delete(page.replace(/index\.md$/, "README.md"))
        const output = new Map([...sources].map(([name, file]) => [isMarkdown(name) ? urlOf(name) : name, file]))
        return {
          isPage: (file) => sources.has(urlIn(root, file)),
          resolve: (from, path, { syntax }) => {
            const isRooted = path.startsWith("/")
            // A Markdown link that names a source is rewritten. Any other is left to the browser.
            const name =
              syntax === "markdown" && (!isRooted || rootsAtDocs) ? resolveUrl(urlIn(root, from), path) : undefined
            if (name !== undefined && sources.has(name)) return source(sources.get(name)!)
            const url = resolveUrl(urlOf(urlIn(root, from)), path, base)
            const file = url && served(output, url)
            if (file) return source(file)
            if (url === undefined) return name === undefined ? outside : missing(join(root, name), doubt)
            if (themeFiles.test(url) || served(new Map(redirects.map((one) => [one, true])), url)) return generated
            if (isRooted && base === undefined && name === undefined)
              return unknown("no site_url says where the site is served")
            if (syntax === "markdown" && !isRooted && name === undefined && /\.\w+$/.test(path)) return outside
            return missing(isRooted ? join(root, url) : join(dirname(from), path), doubt)
          }
        }
      }

      return {
        dialect: dialectOf(config),
        owns: (file) => isInside(root, file) && !urlIn(root, file).includes("/."),
        folders,
        routes: (files) => Effect.succeed(routes(files))
      }
    }
  )
