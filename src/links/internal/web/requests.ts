import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Limiter from "../../../core/Limiter.js"
import * as Policy from "../../../core/Policy.js"
import { memoize } from "../memoize.js"
import { unverified } from "../model.js"
import type { Settings } from "../settings.js"
import type { Result } from "./result.js"
import { makeSend, type Method, type Send } from "./send.js"

const notAsked: Result = { verdict: unverified("not asked: the host keeps answering HTTP 429 Too Many Requests") }

const isRefusal = ({ status, isTransient }: Result): boolean => status === 429 && isTransient === true

/** Sends within the concurrency limits, and pauses a host that answers 429. */
const limited = (send: Send, settings: Settings): Effect.Effect<Send> =>
  Effect.gen(function* () {
    const { concurrency, hostConcurrency, retries, retryDelayMillis } = settings
    const limiter = yield* Limiter.make<string>({ concurrency, perKey: { concurrency: hostConcurrency } })

    // A host that throttles for good would cost every one of its links several pauses. So it is left alone after as
    // many 429s in a row as its slots would collect by using up all their tries.
    const maxRefusals = Math.max(Math.min(hostConcurrency, concurrency), 4) * (retries + 2)
    const refusals = new Map<string, number>()
    const isGivenUp = (host: string): boolean => (refusals.get(host) ?? 0) > maxRefusals

    const pauseIfRefused = (host: string, result: Result): Effect.Effect<void> => {
      const isRefused = isRefusal(result)
      refusals.set(host, isRefused ? (refusals.get(host) ?? 0) + 1 : 0)
      return isRefused && !isGivenUp(host) ? limiter.pause(result.retryAfter ?? retryDelayMillis, host) : Effect.void
    }

    return (method, url, headers) => {
      const unlessGivenUp = (request: Effect.Effect<Result>): Effect.Effect<Result> =>
        Effect.suspend(() => (isGivenUp(url.host) ? Effect.succeed(notAsked) : request))
      // The pause begins inside the slot, before that is given to another request.
      const request = Effect.tap(send(method, url, headers), (result) => pauseIfRefused(url.host, result))
      return unlessGivenUp(limiter.run(unlessGivenUp(request), { key: url.host }))
    }
  })

/**
 * Sends at the pace that each host is found to allow, and repeats a refused request. Only a 429 counts as a refusal: a
 * host that is down is what the check is there to report, and is not waited for.
 */
const paced = (send: Send, { concurrency, hostConcurrency, maxRetryAfterMillis }: Settings): Effect.Effect<Send> =>
  Effect.map(
    Limiter.make<string>({
      concurrency,
      perKey: { concurrency: hostConcurrency },
      adaptive: { maxWait: maxRetryAfterMillis + 60_000 }
    }),
    (limiter) => (method, url, headers) =>
      limiter
        .run(
          Effect.filterOrFail(
            send(method, url, headers),
            (result) => !isRefusal(result),
            (result) => result
          ),
          { key: url.host }
        )
        .pipe(
          Effect.catchAll((error) =>
            Effect.succeed(error instanceof Limiter.ServiceDown ? notAsked : { ...error, isTransient: false })
          )
        )
  )

/** Repeats a GET whose failure may pass. HEAD gets one try, since a GET follows whatever goes wrong. */
const retried =
  (send: Send, { retries, retryDelayMillis }: Settings): Send =>
  (method, url, headers) =>
    method === "HEAD"
      ? send(method, url, headers)
      : send(method, url, headers).pipe(
          Effect.flatMap((result) => (result.isTransient ? Effect.fail(result) : Effect.succeed(result))),
          Policy.retry({ retries, delay: retryDelayMillis }),
          Effect.catchAll(({ errors }) => Effect.succeed(errors.at(-1)!))
        )

/** Requests with limits and retries. Links whose redirects meet share the rest of their requests. */
export const makeRequester = (settings: Settings): Effect.Effect<Send, never, HttpClient> =>
  Effect.gen(function* () {
    const send = retried(yield* (settings.adaptive ? paced : limited)(yield* makeSend(settings), settings), settings)
    const sendOnce = yield* memoize((key) => {
      const [method, href, headers] = JSON.parse(key) as [Method, string, Record<string, string>]
      return send(method, new URL(href), headers)
    })
    return (method, url, headers) => sendOnce(JSON.stringify([method, url.href, headers]))
  })
