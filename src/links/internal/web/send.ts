import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Policy from "../../../core/Policy.js"
import type { Settings } from "../settings.js"
import { type Result, resultOfError, resultOfResponse } from "./result.js"

export type Method = "HEAD" | "GET"

/** Requests one URL, following no redirect. */
export type Send = (method: Method, url: URL, headers: Readonly<Record<string, string>>) => Effect.Effect<Result>

const commonHeaders = { "user-agent": "Mozilla/5.0 (compatible; taskwright)", accept: "text/html,*/*;q=0.8" }

/** Sends one request through the caller's client, and ends it after the headers or at the timeout. */
export const makeSend = (settings: Settings): Effect.Effect<Send, never, HttpClient.HttpClient> =>
  Effect.gen(function* () {
    const fetchOptions = Option.getOrUndefined(yield* Effect.serviceOption(FetchHttpClient.RequestInit))
    const client = (yield* HttpClient.HttpClient).pipe(
      // Strangers' servers are told nothing of the caller's traces.
      HttpClient.withTracerPropagation(false),
      // Closing a request's scope aborts its body.
      HttpClient.withScope,
      // A client made with filterStatusOk fails with the response.
      HttpClient.catchTag("ResponseError", (error) => Effect.succeed(error.response))
    )
    const noRedirects = Effect.provideService(FetchHttpClient.RequestInit, { ...fetchOptions, redirect: "manual" })
    const timeout = Policy.timeout(settings.timeoutMillis)
    return (method, url, headers) =>
      client.execute(HttpClientRequest.make(method)(url.href, { headers: { ...commonHeaders, ...headers } })).pipe(
        Effect.zipWith(Clock.currentTimeMillis, (response, now) => resultOfResponse(response, settings, now)),
        Effect.scoped,
        noRedirects,
        timeout,
        Effect.catchAll((error) => Effect.succeed(resultOfError(error, url, settings)))
      )
  })
