import * as Cookies from "@effect/platform/Cookies"
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import { maskPasswords } from "../../../shared/text.js"
import { percentDecode } from "../anchors.js"
import { memoize } from "../memoize.js"
import { broken, skipped } from "../model.js"
import { webUrl } from "../route.js"
import type { Settings } from "../settings.js"
import { leadsToPrivate } from "./private.js"
import { makeRequester } from "./requests.js"
import { portOf, type Result } from "./result.js"
import type { Method } from "./send.js"

export const hasCredentials = (url: URL): boolean => url.username !== "" || url.password !== ""

const withoutCredentials = (url: URL): URL =>
  hasCredentials(url) ? Object.assign(new URL(url), { username: "", password: "" }) : url

/** The headers given for the link's host, and the credentials in the link itself. */
const privateHeaders = (url: URL, { headers }: Settings): Record<string, string> => {
  const given = { ...headers.get(url.hostname), ...headers.get(`${url.hostname}:${portOf(url)}`) }
  if (!hasCredentials(url)) return given
  const pair = Buffer.from(percentDecode(`${url.username}:${url.password}`))
  return { authorization: `Basic ${pair.toString("base64")}`, ...given }
}

/** The same origin, or a step up to HTTPS on the standard ports. */
const keepsHeaders = (from: URL, to: URL): boolean =>
  from.origin === to.origin || (to.protocol === "https:" && from.port === "" && from.host === to.host)

const withCookies = (headers: Record<string, string>, cookies?: Cookies.Cookies): Record<string, string> =>
  cookies === undefined || Cookies.isEmpty(cookies)
    ? headers
    : { ...headers, cookie: [headers.cookie ?? [], Cookies.toCookieHeader(cookies)].flat().join("; ") }

/** Makes the check of one web link: HEAD, then GET if that does not end well, each through its redirects. */
export const makeUrlChecker = (
  settings: Settings
): Effect.Effect<(link: URL) => Effect.Effect<Result>, never, HttpClient> =>
  Effect.gen(function* () {
    const request = yield* makeRequester(settings)
    const isPrivate = yield* memoize(leadsToPrivate)

    const follow = (method: Method, link: URL): Effect.Effect<Result> =>
      Effect.gen(function* () {
        // Some sites set a cookie and redirect until it comes back. Cookies last for one link, and stay with their origin.
        const cookies = new Map<string, Cookies.Cookies>()
        let headers = privateHeaders(link, settings)
        let url = withoutCredentials(link)
        for (let hops = 0; ; hops++) {
          const result: Result =
            settings.excludePrivate && (yield* isPrivate(url.hostname))
              ? { verdict: skipped("private address") }
              : yield* request(method, url, withCookies(headers, cookies.get(url.origin)))
          const { verdict, redirect } = result
          if (redirect === undefined) {
            if (hops === 0 || verdict.status === "ok") return result
            return { ...result, verdict: { ...verdict, reason: `${verdict.reason}, after a redirect to ${url.href}` } }
          }
          if (hops === settings.maxRedirects) return { verdict: broken(`too many redirects (over ${hops})`) }
          const next = webUrl(redirect.location, url)
          if (next === undefined) {
            return { verdict: broken(`redirects to ${maskPasswords(redirect.location)}, which is not a valid URL`) }
          }
          if (!/^https?:$/.test(next.protocol)) return { verdict: skipped(`redirects to the scheme ${next.protocol}`) }
          cookies.set(url.origin, Cookies.merge(cookies.get(url.origin) ?? Cookies.empty, redirect.cookies))
          if (!keepsHeaders(url, next)) headers = {}
          url = withoutCredentials(next)
        }
      })

    return (link) =>
      Effect.flatMap(follow("HEAD", link), (result) => {
        if (result.verdict.status === "ok") return Effect.succeed(result)
        // After a 429 the limiter holds the GET back; a 503 asks only this link to wait.
        const wait = result.status === 429 ? 0 : (result.retryAfter ?? 0)
        return wait > 0 ? Effect.delay(follow("GET", link), wait) : follow("GET", link)
      })
  })
