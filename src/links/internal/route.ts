import { fileURLToPath } from "node:url"
import { broken, skipped, unverified, type Verdict } from "./model.js"
import { matchesAny, type Settings } from "./settings.js"
import { isPrivateHost } from "./web/private.js"

export interface LocalTarget {
  /** Still percent-encoded, and empty for the document itself. */
  readonly path: string
  /** With its `?`. */
  readonly query: string
  /** With its `#`. */
  readonly fragment: string
  /** Set for a link remapped to a `file:` URL. */
  readonly absolute?: string
  readonly isRemapped?: boolean
}

export type Route =
  | { readonly _tag: "Settled"; readonly verdict: Verdict }
  | { readonly _tag: "Local"; readonly target: LocalTarget }
  | { readonly _tag: "Web"; readonly url: URL }

export const settled = (verdict: Verdict): Route => ({ _tag: "Settled", verdict })

/** Parses a URL, without its fragment, which no server sees. */
export const webUrl = (text: string, base?: URL): URL | undefined => {
  try {
    const url = new URL(text, base)
    if (text.includes("#")) url.hash = ""
    return url
  } catch {
    return undefined
  }
}

const localTarget = (link: string): LocalTarget => {
  const [, path = "", query = "", fragment = ""] = /^([^?#]*)(\?[^#]*)?(#.*)?$/s.exec(link)!
  return { path, query, fragment }
}

const toFile = (link: string): Route => {
  try {
    return { _tag: "Local", target: { ...localTarget(link), absolute: fileURLToPath(link), isRemapped: true } }
  } catch {
    return settled(broken(`remapped to ${link}, which is not a valid file URL`))
  }
}

const toWeb = (link: string, settings: Settings): Route => {
  // Browsers take "http:/host" for a path on the page's own site.
  const url = /^https?:\/\//i.test(link) ? webUrl(link) : undefined
  if (url === undefined) return settled(broken("not a valid URL"))
  if (settings.excludePrivate && isPrivateHost(url.hostname)) return settled(skipped("private address"))
  return settings.offline ? settled(skipped("offline")) : { _tag: "Web", url }
}

const hasScheme = /^[a-z][a-z\d+.-]*:/i

/** A link of an HTML page as a browser reads it: from the page's `<base href>`, and with `\` for `/`. */
export const fromBase = (written: string, base: string = ""): string => {
  const link = written.replace(/^[^?#]*/, (path) => path.replaceAll("\\", "/"))
  if (hasScheme.test(link) || base === "") return link
  if (hasScheme.test(base) || base.startsWith("//")) {
    const whole = base.replace(/^\/\//, "https://")
    return /\{[{%]/.test(link) || !URL.canParse(link, whole) ? link : new URL(link, whole).href
  }
  const { path, query } = localTarget(base)
  if (/^([?#]|$)/.test(link)) return path + (link.startsWith("?") ? "" : query) + link
  // A base that a template fills in stays in the link, which is then skipped.
  if (/\{[{%]/.test(base)) return base + link
  return link.startsWith("/") ? link : path.replace(/(^|\/)\.\.$/, "$&/").replace(/[^/]*$/, "") + link
}

/** Decides how a link is checked, or its verdict if the text alone gives one. */
export const route = (written: string, settings: Settings): Route => {
  const rule = settings.remap.find(({ pattern }) => written.search(pattern) >= 0)
  const link = rule === undefined ? written : written.replace(rule.pattern, rule.replacement)
  if (matchesAny(settings.exclude, written) || matchesAny(settings.exclude, link)) return settled(skipped("excluded"))
  if (link === "") return settled(unverified("the link is empty"))
  if (/\{[{%]/.test(link)) return settled(skipped("template placeholder"))
  if (link.startsWith("//")) return toWeb(`https:${link}`, settings)
  const scheme = /^([a-z][a-z\d+.-]*):/i.exec(link)?.[1]!.toLowerCase()
  if (scheme === undefined) return { _tag: "Local", target: { ...localTarget(link), isRemapped: rule !== undefined } }
  if (scheme === "http" || scheme === "https") return toWeb(link, settings)
  if (scheme === "file" && rule !== undefined) return toFile(link)
  return settled(scheme.length === 1 ? broken("a path on one machine's drive") : skipped(`${scheme}: link`))
}
