import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"

/** The default client. undici takes longer to load than a small check takes to run, so the first request loads it. */
export const clientLayer: Layer.Layer<HttpClient.HttpClient> = Layer.scoped(
  HttpClient.HttpClient,
  Effect.gen(function* () {
    const loading = Effect.flatMap(
      Effect.promise(() => import("./undici.js")),
      ({ undiciClient }) => undiciClient
    )
    // Uninterruptible, or a first request that is cancelled would leave its interruption in the cache.
    const client = Effect.uninterruptible(yield* Effect.cached(Scope.extend(loading, yield* Effect.scope)))
    return HttpClient.makeWith<HttpClientError, never, HttpClientError, never>(
      Effect.flatMap((request: HttpClientRequest) => Effect.flatMap(client, (loaded) => loaded.execute(request))),
      Effect.succeed<HttpClientRequest>
    )
  })
)
