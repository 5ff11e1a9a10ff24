import type { Found } from "./outline.js"

const mediaElements = new Set(["audio", "image", "img", "source", "track", "use", "video"])

// A form's action is left out: it need not answer a GET.
const urlAttributes = new Map(
  Object.entries({
    "a image use": ["href", "xlink:href"],
    area: ["href"],
    link: ["href", "imagesrcset"],
    "audio embed frame iframe input script track": ["src"],
    "img source": ["src", "srcset"],
    video: ["src", "poster"],
    object: ["data"],
    "blockquote del ins q": ["cite"],
    meta: ["content"]
  }).flatMap(([tags, names]) => tags.split(" ").map((tag) => [tag, names] as const))
)

/** The URLs of a `srcset`. A comma inside one, as in a data URL, separates nothing. */
const candidates = (srcset: string): Array<string> =>
  Array.from(srcset.matchAll(/([^\s,]\S*?)(?:,(?=\s|$)|\s[^,]*|$)/g), (match) => match[1]!)

/** The URL in a refresh such as `5; url='next.html'`, if it has one. */
const refreshUrls = (content: string): Array<string> => {
  const rest = /^\s*[\d.]+[\s;,]+(?:url\s*=\s*)?(.*)$/is.exec(content)?.[1] ?? ""
  const url = /^["']/.test(rest) ? rest.split(rest[0]!)[1]! : rest
  return url === "" ? [] : [url]
}

/** The links in an HTML element's attributes, whose names are in lower case. */
export const linksOfElement = (
  tag: string,
  attributes: Readonly<Record<string, string>>
): Array<Pick<Found, "url" | "syntax" | "isMedia">> => {
  // These name a host to connect to early, and no page.
  if (tag === "link" && /preconnect|dns-prefetch/i.test(attributes.rel ?? "")) return []
  if (tag === "input" && attributes.type?.toLowerCase() !== "image") return []
  if (tag === "meta" && attributes["http-equiv"]?.toLowerCase() !== "refresh") return []
  return (urlAttributes.get(tag) ?? []).flatMap((name) => {
    const value = attributes[name]
    if (value === undefined) return []
    const urls = name.endsWith("srcset") ? candidates(value) : tag === "meta" ? refreshUrls(value) : [value]
    return urls.map((url) => ({
      url: url.trim().replace(/[\t\n]/g, ""),
      syntax: "html",
      isMedia: mediaElements.has(tag)
    }))
  })
}
