import * as Effect from "effect/Effect"
import Slugger from "github-slugger"
import { dirname, join, posix, resolve } from "node:path"
import * as Parallel from "../../../core/Parallel.js"
import type { Dialect } from "../parse/dialect.js"
import { asList, asText, computed, computedDoubt, field } from "./config.js"
import { readSections, type Section } from "./docusaurusSections.js"
import { frontMatterOf, mayBeListing, pageUrl } from "./docusaurusUrls.js"
import { readModule } from "./javascript.js"
import {
  generated,
  isInside,
  missing,
  type OpenSite,
  outside,
  type Resolution,
  resolveUrl,
  type Routes,
  served,
  type Site,
  source,
  unknown,
  urlIn
} from "./site.js"

const isDocument = (path: string): boolean => /\.mdx?$/i.test(path)
const withoutSlash = (url: string): string => url.replace(/(?<=.)\/(index\.html)?$/, "")

const dialectOf = (config: unknown): Dialect => ({
  makeSlugger: () => {
    const slugger = new Slugger()
    const keepsCase = field(config, "markdown", "anchors", "maintainCase") === true
    // The theme gives a title no anchor, though its slug is used up.
    return (text, level) => [slugger.slug(text, keepsCase)].filter(() => level > 1)
  },
  customIds: "headings",
  isMdx: (path, text) => {
    const format =
      asText(field(frontMatterOf(text), "mdx", "format")) ?? asText(field(config, "markdown", "format")) ?? "mdx"
    return format === "detect" ? path.endsWith(".mdx") : format === "mdx"
  }
})

/** A Docusaurus site. */
export const open: OpenSite = (workspace, project) =>
  Effect.gen(function* () {
    const config = yield* readModule(workspace, project.config)
    const { sections, doubt } = yield* readSections(workspace, project, config)
    const base = posix.join("/", asText(field(config, "baseUrl")) ?? "", "/")
    const trailingSlash = field(config, "trailingSlash")
    const statics = asList(field(config, "staticDirectories") ?? ["static"]).flatMap((one) =>
      typeof one === "string" ? resolve(project.folder, one) : []
    )
    const locales = asList(field(config, "i18n", "locales")).flatMap((one) => asText(one) ?? [])
    const i18n = join(project.folder, "i18n")
    const rootedDoubt = ["baseUrl", "staticDirectories"].some((key) => field(config, key) === computed)
      ? computedDoubt
      : doubt

    const folderOf = (section: Section, locale: string | undefined): string =>
      locale === undefined ? section.folder : join(i18n, locale, section.translations)
    /** A file's section, its language if it is a translation, and its path in the section. */
    const placeOf = (file: string): { section: Section; locale: string | undefined; path: string } | undefined => {
      const locale = isInside(i18n, file) ? urlIn(i18n, file).split("/")[1] : undefined
      const section = sections.find((one) => isInside(folderOf(one, locale), file))
      return section && { section, locale, path: urlIn(folderOf(section, locale), file) }
    }

    const routes: Site["routes"] = (files, read) =>
      Effect.gen(function* () {
        const urls = new Map<string, string>()
        const pages = new Map<string, Resolution>([
          ["/404.html", generated],
          ["/sitemap.xml", generated]
        ])
        for (const { kind, url } of sections)
          if (kind === "blog") pages.set(url, generated).set(posix.join(url, "archive"), generated)
        const texts = yield* Parallel.map(files, (file) =>
          isDocument(file) || /_category_\.\w+$/.test(file) ? read(file) : Effect.succeed("")
        )
        const sidebars = yield* Effect.forEach(["js", "ts", "json"], (end) =>
          read(join(project.folder, `sidebars.${end}`))
        )
        // A category's own page may have any slug, which its file or the sidebars give.
        const categorySlugs = [...sidebars, ...texts.filter((_, index) => !isDocument(files[index]!))].flatMap((text) =>
          Array.from(text.matchAll(/\bslug["']?:\s*["']?([^\s"',}]+)/g), (match) => match[1]!)
        )
        for (const { kind, url } of sections) {
          if (kind === "docs")
            for (const slug of categorySlugs) pages.set(withoutSlash(posix.join(url, slug)), generated)
        }
        for (const [index, file] of files.entries()) {
          const place = placeOf(file)
          const isComponent = place?.section.kind === "pages" && /\.[jt]sx?$/.test(file)
          if (place === undefined || place.path.includes("/_") || !(isComponent || isDocument(file))) continue
          const frontMatter = frontMatterOf(texts[index]!)
          if (field(frontMatter, "draft") === true) continue
          const url = pageUrl(place.section, place.path, frontMatter)
          urls.set(
            file,
            trailingSlash === true ? posix.join(url, "/") : trailingSlash === false ? withoutSlash(url) : url
          )
          if (place.locale === undefined) pages.set(withoutSlash(url), isComponent ? generated : source(file))
        }
        const assets = new Map(
          statics.flatMap((folder) =>
            files.filter((file) => isInside(folder, file)).map((file) => [urlIn(folder, file), file] as const)
          )
        )
        const sources = new Map(files.map((file) => [file.normalize(), file]))

        /** The file as a reader of `locale` gets it: its translation, or else the original. */
        const inLocale = (file: string, locale: string | undefined): string | undefined => {
          const place = placeOf(file)
          const choices = place ? [locale, undefined].map((one) => join(folderOf(place.section, one), place.path)) : []
          return choices.map((one) => sources.get(one.normalize())).find(Boolean)
        }

        const resolveFile = (from: string, path: string): Resolution => {
          const { section, locale } = placeOf(from)!
          const roots = [section.folder, project.folder]
          const starts = /^\.\.?\//.test(path)
            ? [dirname(from)]
            : path.startsWith("/")
              ? roots
              : [dirname(from), ...roots]
          const choices = path.startsWith("@site/")
            ? [join(project.folder, path.slice(5))]
            : starts.map((one) => join(one, path))
          const file = choices.map((one) => inLocale(one, locale)).find((one) => one !== undefined && urls.has(one))
          if (file !== undefined) return source(file)
          return placeOf(choices[0]!) === undefined ? outside : missing(choices[0]!)
        }

        const resolveLink: Routes["resolve"] = (from, path, { syntax, isMedia }) => {
          const { section, locale, path: own } = placeOf(from)!
          const isRooted = path.startsWith("/")
          if (syntax === "markdown") {
            if (isDocument(path) && !isMedia && !assets.has(path)) return resolveFile(from, path)
            if (path.startsWith("@site/")) return { _tag: "Import", file: join(project.folder, path.slice(5)) }
          }
          // Markdown's links and components are given the base, unless they have it.
          const url = resolveUrl(
            urls.get(from) ?? posix.join(section.url, own),
            path,
            syntax !== "html" && isRooted && !path.startsWith(base) ? "/" : base
          )
          const asset = url && served(assets, url)
          const page = asset ? source(asset) : url === undefined ? undefined : pages.get(withoutSlash(url))
          if (page !== undefined && !(isMedia && syntax === "markdown" && !isRooted)) {
            return page._tag === "Source" ? source(inLocale(page.file, locale) ?? page.file) : page
          }
          if (syntax === "markdown" && !isRooted && (isMedia || /\.(?!html$)[a-z]\w*$/i.test(path))) {
            const file = join(dirname(from), path)
            return { _tag: "Import", file: inLocale(file, locale) ?? file }
          }
          if (url === undefined) return outside
          if (
            url === "/search" ||
            locales.includes(url.split("/")[1]!) ||
            sections.some((one) => mayBeListing(one, url))
          ) {
            return unknown("the build may generate this page")
          }
          const holder = sections.find((one) => url.startsWith(posix.join(one.url, "/"))) ?? section
          return missing(join(holder.folder, `${posix.relative(holder.url, url)}.md`), isRooted ? rootedDoubt : doubt)
        }
        return { isPage: (file) => urls.has(file), resolve: resolveLink }
      })

    return {
      dialect: dialectOf(config),
      owns: (file) => placeOf(file) !== undefined,
      folders: [...sections.map(({ folder }) => folder), ...statics, i18n],
      routes
    }
  })
