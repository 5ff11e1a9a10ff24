import * as Effect from "effect/Effect"
import { maskPasswords } from "../../../shared/text.js"
import { percentDecode } from "../anchors.js"
import type { Method, Send } from "../io.js"
import { broken, skipped } from "../model.js"
import { webUrl } from "../route.js"
import type { Settings } from "../settings.js"
import { once } from "../tree.js"
import { type Answer, portOf } from "./answer.js"
import { leadsToPrivate } from "./private.js"
import { makeAsk } from "./requests.js"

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
const staysHome = (from: URL, to: URL): boolean =>
  from.origin === to.origin || (to.protocol === "https:" && from.port === "" && from.host === to.host)

/** Some sites set a cookie and redirect until it comes back. Cookies last for one link, and stay with their origin. */
class CookieJar {
  private readonly byOrigin = new Map<string, Map<string, string>>()

  keep({ origin }: URL, cookies: ReadonlyArray<readonly [string, string]>): void {
    if (cookies.length > 0) this.byOrigin.set(origin, new Map([...(this.byOrigin.get(origin) ?? []), ...cookies]))
  }

  addTo(headers: Record<string, string>, { origin }: URL): Record<string, string> {
    const pairs = Array.from(this.byOrigin.get(origin) ?? [], (pair) => pair.join("="))
    return pairs.length === 0 ? headers : { ...headers, cookie: [headers.cookie ?? [], pairs].flat().join("; ") }
  }
}

/** Makes the check of one web link: HEAD, then GET if that does not end well, each through its redirects. */
export const makeProbe = (send: Send, settings: Settings): Effect.Effect<(link: URL) => Effect.Effect<Answer>> =>
  Effect.gen(function* () {
    const ask = yield* makeAsk(send, settings)
    const isPrivate = yield* once(leadsToPrivate)

    const follow = (method: Method, link: URL): Effect.Effect<Answer> =>
      Effect.gen(function* () {
        const jar = new CookieJar()
        let headers = privateHeaders(link, settings)
        let url = withoutCredentials(link)
        for (let hops = 0; ; hops++) {
          const answer: Answer =
            settings.excludePrivate && (yield* isPrivate(url.hostname))
              ? { verdict: skipped("private address") }
              : yield* ask(method, url, jar.addTo(headers, url))
          const { verdict, redirect } = answer
          if (redirect === undefined) {
            if (hops === 0 || verdict.status === "ok") return answer
            return { ...answer, verdict: { ...verdict, reason: `${verdict.reason}, after a redirect to ${url.href}` } }
          }
          if (hops === settings.maxRedirects) return { verdict: broken(`too many redirects (over ${hops})`) }
          const next = webUrl(redirect.location, url)
          if (next === undefined) {
            return { verdict: broken(`redirects to ${maskPasswords(redirect.location)}, which is not a valid URL`) }
          }
          if (!/^https?:$/.test(next.protocol)) return { verdict: skipped(`redirects to the scheme ${next.protocol}`) }
          jar.keep(url, redirect.cookies)
          if (!staysHome(url, next)) headers = {}
          url = withoutCredentials(next)
        }
      })

    return (link) =>
      Effect.flatMap(follow("HEAD", link), (answer) => {
        if (answer.verdict.status === "ok") return Effect.succeed(answer)
        // After a 429 the limiter holds the GET back; a 503 asks only this link to wait.
        const wait = answer.status === 429 ? 0 : (answer.retryAfter ?? 0)
        return wait > 0 ? Effect.delay(follow("GET", link), wait) : follow("GET", link)
      })
  })
