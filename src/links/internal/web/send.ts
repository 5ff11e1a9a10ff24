import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Settings } from "../settings.js"
import { type Result, resultOfError, resultOfResponse } from "./result.js"

export type Method = "HEAD" | "GET"

/** Requests one URL, following no redirect. */
export type Send = (method: Method, url: URL, headers: Readonly<Record<string, string>>) => Effect.Effect<Result>

const commonHeaders = { "user-agent": "Mozilla/5.0 (compatible; taskwright)", accept: "text/html,*/*;q=0.8" }

/** Sets up the requests made inside `effect`, whichever client makes them. Doing so for each request costs much more. */
export const withRequestOptions = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.flatMap(Effect.serviceOption(FetchHttpClient.RequestInit), (given) =>
    effect.pipe(
      Effect.provideService(FetchHttpClient.RequestInit, { ...Option.getOrUndefined(given), redirect: "manual" }),
      // Strangers' servers are told nothing of the caller's traces.
      Effect.locally(HttpClient.currentTracerPropagation, false)
    )
  )

/** Sends one request through the caller's client, and ends it after the headers or at the timeout. */
export const makeSend = (settings: Settings): Effect.Effect<Send, never, HttpClient.HttpClient> =>
  Effect.map(HttpClient.HttpClient, (client) => {
    // Closing the scope aborts the body, which a HEAD does not have.
    const scoped = HttpClient.withScope(client)
    const execute = (request: HttpClientRequest.HttpClientRequest): ReturnType<typeof client.execute> =>
      request.method === "HEAD" ? client.execute(request) : Effect.scoped(scoped.execute(request))
    return (method, url, headers) =>
      execute(HttpClientRequest.make(method)(url.href, { headers: { ...commonHeaders, ...headers } })).pipe(
        // A client made with filterStatusOk fails with the response.
        Effect.catchTag("ResponseError", (error) => Effect.succeed(error.response)),
        Effect.timeout(settings.timeoutMillis),
        Effect.matchEffect({
          onFailure: (error) => Effect.succeed(resultOfError(error, url, settings)),
          onSuccess: (response) =>
            Effect.map(Clock.currentTimeMillis, (now) => resultOfResponse(response, settings, now))
        })
      )
  })
