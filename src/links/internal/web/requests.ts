import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as Limiter from "../../../core/Limiter.js"
import * as Policy from "../../../core/Policy.js"
import type { Method, Send } from "../io.js"
import { unverified } from "../model.js"
import type { Settings } from "../settings.js"
import { type Answer, answerOf, answerOfFault } from "./answer.js"

/** Asks for one URL within the limits, following no redirect. The same question is put to the server only once. */
type Ask = (method: Method, url: URL, headers: Readonly<Record<string, string>>) => Effect.Effect<Answer>

const commonHeaders = { "user-agent": "Mozilla/5.0 (compatible; taskwright)", accept: "text/html,*/*;q=0.8" }
const notAsked: Answer = { verdict: unverified("not asked: the host keeps answering HTTP 429 Too Many Requests") }

export const makeAsk = (send: Send, settings: Settings): Effect.Effect<Ask> =>
  Effect.gen(function* () {
    const { concurrency, hostConcurrency, retries, retryDelayMillis, timeoutMillis } = settings
    const limiter = yield* Limiter.make<string>({ concurrency, perKey: { concurrency: hostConcurrency } })

    // A host that throttles for good would cost every one of its links several pauses. So it is left alone after as
    // many 429s in a row as its slots would collect by using up all their tries.
    const patience = Math.max(Math.min(hostConcurrency, concurrency), 4) * (retries + 2)
    const refusals = new Map<string, number>()
    const isHopeless = (host: string): boolean => (refusals.get(host) ?? 0) > patience

    /** Runs inside the request's slot, so that a pause begins before the slot is given to another. */
    const heed = (host: string, answer: Answer): Effect.Effect<Answer> => {
      if (answer.status !== 429 || !answer.isTransient) {
        refusals.delete(host)
        return Effect.succeed(answer)
      }
      refusals.set(host, (refusals.get(host) ?? 0) + 1)
      const pause = isHopeless(host) ? 0 : (answer.retryAfter ?? retryDelayMillis)
      return Effect.as(limiter.pause(pause, host), answer)
    }

    const attempt: Ask = (method, url, headers) => {
      const request = Effect.suspend(() =>
        isHopeless(url.host)
          ? Effect.succeed(notAsked)
          : Effect.matchEffect(send(method, url, { ...commonHeaders, ...headers }, timeoutMillis), {
              onFailure: (error) => Effect.succeed(answerOfFault(error, url, settings)),
              onSuccess: (reply) =>
                Effect.flatMap(Clock.currentTimeMillis, (now) => heed(url.host, answerOf(reply, settings, now)))
            })
      )
      return Effect.suspend(() => (isHopeless(url.host) ? request : limiter.run(request, { key: url.host })))
    }

    const persist: Ask = (method, url, headers) =>
      Effect.filterOrFail(
        attempt(method, url, headers),
        (answer) => answer.isTransient !== true,
        (answer) => answer
      ).pipe(
        Policy.retry({ retries, delay: retryDelayMillis }),
        Effect.catchAll(({ errors }) => Effect.succeed(errors.at(-1)!))
      )

    // Only redirects ask twice. All askers are cancelled together, so the first can do the work on its own fiber,
    // which spares every request the fiber that SingleFlight would give it.
    const answers = new Map<string, Deferred.Deferred<Answer>>()
    return (method, url, headers) =>
      Effect.suspend(() => {
        const key = `${method} ${url.href} ${JSON.stringify(headers)}`
        const known = answers.get(key)
        if (known !== undefined) return Deferred.await(known)
        const answer = Deferred.unsafeMake<Answer>(FiberId.none)
        answers.set(key, answer)
        // HEAD gets one try, since a GET follows whatever goes wrong.
        return Effect.map((method === "HEAD" ? attempt : persist)(method, url, headers), (value) => {
          Deferred.unsafeDone(answer, Effect.succeed(value))
          return value
        })
      })
  })
