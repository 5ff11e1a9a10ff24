import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"

/** The default client. undici takes longer to load than a small check takes to run, so the first request loads it. */
export const clientLayer: Layer.Layer<HttpClient.HttpClient> = Layer.scoped(
  HttpClient.HttpClient,
  Effect.gen(function* () {
    const needed = yield* Effect.makeLatch()
    // On a fiber of its own, so that a first request that times out does not cancel the loading for the others.
    const loader = yield* needed.await.pipe(
      Effect.zipRight(Effect.promise(() => import("./undici.js"))),
      Effect.flatMap(({ undiciClient }) => undiciClient),
      Effect.interruptible,
      Effect.forkScoped
    )
    const client = Effect.zipRight(needed.open, Effect.flatten(Fiber.await(loader)))
    return HttpClient.makeWith<HttpClientError, never, HttpClientError, never>(
      Effect.flatMap((request: HttpClientRequest) => Effect.flatMap(client, (loaded) => loaded.execute(request))),
      Effect.succeed<HttpClientRequest>
    )
  })
)
