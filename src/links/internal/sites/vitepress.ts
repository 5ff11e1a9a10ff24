import * as Effect from "effect/Effect"
import { dirname, join, resolve } from "node:path"
import picomatch from "picomatch"
import { type Dialect, numberedSlugs, withoutEmoji } from "../parse/dialect.js"
import { asEntries, asList, asText, computed, computedDoubt, field, spread } from "./config.js"
import { readModule } from "./javascript.js"
import {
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
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]|\p{Cc}/gu, "")
    .split(/[\s!-/:-@[-`{-~“”‘’]/)
    .filter(Boolean)
    .join("-")
    .replace(/^(?=\d)/, "_")
    .toLowerCase()

const dialect: Dialect = {
  makeSlugger: numberedSlugs(slug, (text) => slug(withoutEmoji(text))),
  customIds: "anywhere",
  // A component may render headings of its own.
  includes: /<!--\s*@(include:|content)|^\s*<(?!Badge\b)[A-Z][a-z]|\s:id=/m
}

const parameter = /:(\w+)(?:\(([^()]*)\)|([*+]))?/g

/** One of `rewrites`, as a function that gives undefined for other pages. Undefined if it has syntax unknown here. */
const rewriteRule = ([from, to]: [string, unknown]): ((page: string) => string | undefined) | undefined => {
  const isSimple = /^[^(){}*+?^[\]\\]*$/.test(
    from.replace(parameter, (_, __, own = "") => (/^\.[*+]$/.test(own) ? "" : own))
  )
  if (typeof to !== "string" || from === spread || !isSimple) return undefined
  const names: Array<string> = []
  const pattern = from.replace(new RegExp(`${parameter.source}|[.$|]`, "g"), (text, name, own, many) => {
    if (name === undefined) return `\\${text}`
    names.push(name)
    return own || many ? "(.*)" : "([^/]+?)"
  })
  return (page) => {
    const match = new RegExp(`^/${pattern}$`, "i").exec(page)
    return match ? `/${to.replace(parameter, (_, name) => match[names.indexOf(name) + 1] ?? "")}` : undefined
  }
}

/** A page such as `[name].md` stands for the pages that a script lists. */
const dynamicRoute = (url: string): RegExp =>
  new RegExp(`^${url.replace(/\[\w+\]|[^\w/]/g, (part) => (part.length > 1 ? ".+" : part.replace(/[!-~]/, "\\$&")))}$`)

/** A VitePress site. */
export const open: OpenSite = (workspace, project) =>
  Effect.map(readModule(workspace, project.config), (config) => {
    const root = project.content ?? resolve(project.folder, asText(field(config, "srcDir")) ?? ".")
    const publicFolder = resolve(root, asText(field(config, "vite", "publicDir")) ?? "public")
    const base = asText(field(config, "base"))
    const excluded = picomatch(
      asList(field(config, "srcExclude")).flatMap((glob) => asText(glob)?.replace(/^\.\//, "") || [])
    )
    const isExcluded = (file: string): boolean => excluded(urlIn(root, file).slice(1))
    const rules = asEntries(field(config, "rewrites")).map(rewriteRule)
    const isComputed =
      ["srcDir", "rewrites"].some((key) => field(config, key) === computed) || field(config, "extends") !== undefined
    const doubt = isComputed || rules.includes(undefined) ? computedDoubt : undefined

    const urlOf = (file: string): string => {
      const page = urlIn(root, file)
      return (rules.map((rule) => rule?.(page)).find(Boolean) ?? page).replace(/\.md$/, ".html")
    }
    const isPage = (file: string): boolean => file.endsWith(".md") && isInside(root, file) && !isExcluded(file)

    const routes = (files: ReadonlyArray<string>): Routes => {
      const output = new Map(files.filter(isPage).map((file) => [urlOf(file), file]))
      const dynamic = [...output.keys()].filter((url) => /\[\w+\]/.test(url)).map(dynamicRoute)
      for (const file of files) if (isInside(publicFolder, file)) output.set(urlIn(publicFolder, file), file)
      return {
        isPage,
        resolve: (from, path, { syntax, isMedia }) => {
          if (isMedia && /^[@~]/.test(path)) return unknown("an alias that the build resolves")
          if (isMedia && !path.startsWith("/")) return { _tag: "Import", file: join(dirname(from), path) }
          if (isMedia && !output.has(path))
            return doubt ? missing(join(root, path), doubt) : { _tag: "Import", file: join(root, path) }
          // Only Markdown's links are given the base, and have `.md` replaced.
          const isRewritten = syntax === "markdown" || isMedia
          const url = resolveUrl(urlOf(from), path, isRewritten && path.startsWith("/") ? "/" : base)
          if (url === undefined) return outside
          const stem = url.replace(isRewritten ? /\.(md|html)$/ : /\.html$/, "").replace(/\/$/, "/index")
          const file = output.get(`${stem}.html`) ?? (isRewritten ? output.get(url) : served(output, url))
          if (file !== undefined) return source(file)
          if (dynamic.some((route) => route.test(`${stem}.html`)))
            return unknown("a script lists the pages of this route")
          const isBaseUnknown = !isRewritten && path.startsWith("/") && field(config, "base") === computed
          return missing(join(root, /\.\w+$/.test(stem) ? stem : `${stem}.md`), isBaseUnknown ? computedDoubt : doubt)
        }
      }
    }

    return {
      dialect: { ...dialect, hasCustomSlugs: field(config, "markdown", "anchor", "slugify") !== undefined },
      owns: (file) =>
        isInside(root, file) && !urlIn(root, file).includes("/.") && !(isExcluded(file) && isRepositoryFile(file)),
      folders: [root, publicFolder],
      routes: (files) => Effect.succeed(routes(files))
    }
  })
